import { mkdirSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { startRelay } from '../test/support/relay.js';
import { largeFiles, smallFiles } from './data.js';
import { checkSame, finished, makeSmallFiles, median, PROGRAMS, SHELL, sh, timed, withDaemon } from './tools.js';

const FRESH = 'rm -rf copy';
const pushed = (program, source) => ['-e', SHELL, `--rsync-path=${program}`, source, 'host:copy'];

/** `reset` runs before each timed command; a row without one starts from a finished copy. `others` are shown beside it. */
function row(name, generate, source, { reset, options = [], remote = false, others, discards = false } = {}) {
  return {
    name,
    others: others?.map(([program, ...words]) => ({
      name: program,
      measure() {
        if (reset) sh(reset);
        return timed(program, [...words, `${source}.`, 'copy']);
      },
    })),
    prepare() {
      generate();
      sh(reset ? FRESH : `rsync -a --delete ${source} copy`);
    },
    async measure(program) {
      if (reset) sh(reset);
      const result = await timed(program, ['-a', ...options, ...(remote ? pushed(program, source) : [source, 'copy'])]);
      checkSame(source, 'copy');
      return result;
    },
    finish: () => sh(`${FRESH} ${discards ? source : ''}`),
  };
}

const RCLONE = ['rclone', '--config=/dev/null', '-q', 'sync', '--metadata'];
const COPIERS = { reset: FRESH, others: [['cp', '-a'], RCLONE] };

/** The project's own dependencies: real JavaScript, types and documents. */
const sourceTree = (copies) => () => {
  const modules = fileURLToPath(new URL('../node_modules', import.meta.url));
  sh(
    `rsync -am --include='*/' --include='*.js' --include='*.ts' --include='*.md' --include='*.json' --exclude='*' ${modules}/ original`,
  );
  sh(`mkdir source; for copy in $(seq ${copies}); do cp -a original source/$copy; done; rm -r original`);
};

function manyRules() {
  smallFiles();
  const shapes = [
    (n) => `name-${n}`,
    (n) => `*.ext${n}`,
    (n) => `/d${n}/gone/`,
    (n) => `cache-${n}/**`,
    (n) => `tmp${n}-*`,
  ];
  writeFileSync('rules', Array.from({ length: 10_000 }, (_, n) => shapes[n % shapes.length](n)).join('\n'));
}

function flatDirectory() {
  mkdirSync('flat');
  for (let index = 0; index < 500_000; index++) writeFileSync(`flat/file-${index}`, '');
}

const zeros = (gibibytes) => () => sh(`mkdir zeros; truncate -s ${gibibytes}G zeros/file`);

export const TRANSFERS = [
  row('100,000 small files, first copy', smallFiles, 'small/', COPIERS),
  row('100,000 small files, nothing changed', smallFiles, 'small/', { others: [RCLONE] }),
  row('100,000 small files, nothing changed, `-c`', smallFiles, 'small/', {
    options: ['-c'],
    others: [[...RCLONE, '--checksum']],
  }),
  row('100,000 small files, pushed through a shell', smallFiles, 'small/', { reset: FRESH, remote: true }),
  row('1 GiB file, first copy', largeFiles, 'large/', COPIERS),
  row('1 GiB file, delta through a shell', largeFiles, 'edited/', {
    reset: `${FRESH}; cp -a large copy`,
    remote: true,
  }),
  ...[1, 20].map((copies) =>
    row(`A source tree of ${2 * copies},000 files through a shell, \`-z\``, sourceTree(copies), 'source/', {
      reset: FRESH,
      options: ['-z'],
      remote: true,
      discards: true,
    }),
  ),
  {
    name: '10,000 small files from a daemon, 100 ms round trip',
    prepare: () => makeSmallFiles('distant', 10_000),
    measure: (program) =>
      withDaemon(program, async (port) => {
        const relay = await startRelay(port, { delay: 50 });
        sh(FRESH);
        const result = await timed(program, ['-a', `rsync://127.0.0.1:${relay.port}/here/distant/`, 'copy']);
        relay.stop();
        checkSame('distant/', 'copy');
        return result;
      }),
  },
  row('scale: 1,000,000 small files, first copy', () => makeSmallFiles('million', 1_000_000), 'million/', {
    reset: FRESH,
    discards: true,
  }),
  row('scale: one directory of 500,000 entries, first copy', flatDirectory, 'flat/', { reset: FRESH, discards: true }),
  row('scale: 10 GiB of zeros through a shell, `-S`', zeros(10), 'zeros/', {
    reset: FRESH,
    options: ['-S'],
    remote: true,
    discards: true,
  }),
  row('scale: 1 GiB of zeros, delta through a shell', zeros(1), 'zeros/', {
    reset: `${FRESH}; mkdir copy; truncate -s 1000M copy/file`,
    remote: true,
    discards: true,
  }),
  row('scale: 10,000 filter rules, 100,000 files, nothing changed', manyRules, 'small/', {
    options: ['--exclude-from=rules'],
  }),
  {
    name: "1 GiB delta: bytes on the wire, as a share of rsync's",
    figure() {
      largeFiles();
      const [theirs, ours] = Object.values(PROGRAMS).map((program) => {
        const summary = sh(`${FRESH}; cp -a large copy; ${program} -av --no-h ${pushed(program, 'edited/').join(' ')}`);
        return /sent (\d+) bytes +received (\d+)/
          .exec(summary)
          .slice(1)
          .reduce((sum, bytes) => sum + Number(bytes), 0);
      });
      return (ours / theirs).toFixed(3);
    },
  },
  {
    name: 'start-up: copying one small file, beyond Node on an empty script',
    async figure() {
      sh('echo x > one; : > empty.js');
      const milliseconds = async (...words) => {
        const start = performance.now();
        await finished(process.execPath, words);
        return performance.now() - start;
      };
      const gaps = [];
      for (let run = 0; run < 41; run++)
        gaps.push((await milliseconds(PROGRAMS.kitesync, '-I', 'one', 'two')) - (await milliseconds('empty.js')));
      return `${median(gaps).toFixed(0)} ms`;
    },
  },
];
