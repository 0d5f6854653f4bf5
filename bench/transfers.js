import { mkdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startRelay } from '../test/support/relay.js';
import { changedImage, largeFiles, realTree, smallFiles } from './data.js';
import { sshd } from './sshd.js';
import {
  checkSame,
  finished,
  makeSmallFiles,
  PROGRAMS,
  SHELL,
  scaled,
  sh,
  timed,
  timedTransfer,
  withDaemon,
} from './tools.js';

const FRESH = 'rm -rf copy';

// The ways from a source to `copy`.
const local = (_, source) => [source, 'copy'];
const pushed = (program, source) => ['-e', SHELL, `--rsync-path=${program}`, source, 'host:copy'];
const throughSshd = async (program, source) => [
  '-e',
  (await sshd()).command,
  `--rsync-path=${program}`,
  source,
  `host:${resolve('copy')}`,
];
const toStockRsync = (_, source) => throughSshd(PROGRAMS.rsync, source);

/** `reset` runs before each timed command; a row without one starts from a finished copy. `others` are shown beside it. */
function row(name, generate, source, { reset, options = [], way = local, others, discards = false, ...rest } = {}) {
  const kept = options.includes('-HAX') ? '-aHAX' : '-a';
  let isChecked = false;
  return {
    ...rest,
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
      sh(reset ? FRESH : `rsync ${kept} --delete ${source} copy`);
    },
    async measure(program) {
      if (reset) sh(reset);
      const result = await timedTransfer(program, ['-a', ...options, ...(await way(program, source))]);
      // Reading both trees takes longer than the run that is measured.
      if (program === PROGRAMS.kitesync && !isChecked) checkSame(source, 'copy', kept);
      isChecked ||= program === PROGRAMS.kitesync;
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

/** 800 files of text, none above 64 KiB. */
function site() {
  sourceTree(1)();
  sh(
    'find source -type f -size +64k -delete; find source -type f | sort | tail -n +801 | xargs -d "\\n" rm -f; find source -depth -type d -empty -delete',
  );
}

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

function wildcardRules() {
  makeSmallFiles('ruled', scaled(20_000));
  writeFileSync('rules', Array.from({ length: 10_000 }, (_, n) => `/x${n}/*.txt`).join('\n'));
}

function flatDirectory() {
  mkdirSync('flat');
  for (let index = 0; index < scaled(500_000); index++) writeFileSync(`flat/file-${index}`, '');
}

function nothingBesideSmallFiles() {
  smallFiles();
  mkdirSync('empty');
}

const zeros = (gibibytes) => () => sh(`mkdir zeros; truncate -s ${scaled(1024 * gibibytes)}M zeros/file`);

let edits = 0;

const TRASH = {
  name: '`--trash`: 100,000 files, 1% changed (beside `rsync -ab --backup-dir`)',
  prepare() {
    smallFiles();
    sh(`${FRESH}; cp -a small changing; cp -a small copy`);
  },
  measure(program) {
    sh(`find changing -name 'file-*00.dat' -exec touch -d @${1_600_000_000 + ++edits} {} +`);
    const keeping = program === PROGRAMS.rsync ? ['-b', `--backup-dir=../backups/${edits}`] : ['--trash'];
    return timedTransfer(program, ['-a', ...keeping, 'changing/', 'copy']);
  },
  finish: () => sh(`${FRESH} changing backups`),
};

export const TRANSFERS = [
  TRASH,
  row('100,000 small files, first copy', smallFiles, 'small/', { ...COPIERS, quick: true }),
  row('100,000 small files, nothing changed', smallFiles, 'small/', { others: [RCLONE], quick: true }),
  row('100,000 small files, nothing changed, `-c`', smallFiles, 'small/', {
    options: ['-c'],
    others: [[...RCLONE, '--checksum']],
    quick: true,
  }),
  row('100,000 small files, pushed through a shell', smallFiles, 'small/', {
    reset: FRESH,
    way: pushed,
    quick: true,
  }),
  row('100,000 small files, a snapshot with `--link-dest`', smallFiles, 'small/', {
    reset: `${FRESH}; [ -d previous ] || cp -a small previous`,
    options: ['--link-dest=../previous'],
    quick: true,
  }),
  row('100,000 small files, deleted', nothingBesideSmallFiles, 'empty/', {
    reset: `${FRESH}; cp -a small copy`,
    options: ['--delete'],
    quick: true,
  }),
  row('20,000 small files, nothing changed, 10,000 rules such as `/x1/*.txt`', wildcardRules, 'ruled/', {
    options: ['--exclude-from=rules'],
    discards: true,
  }),
  row('1 GiB file, first copy', largeFiles, 'large/', COPIERS),
  row('1 GiB file, delta through a shell', largeFiles, 'edited/', {
    reset: `${FRESH}; cp -a large copy`,
    way: pushed,
    quick: true,
  }),
  row('1 GiB image, 100 changed blocks, `--inplace`', changedImage, 'image/', {
    reset: `${FRESH}; cp -a large copy`,
    options: ['--inplace'],
    discards: true,
  }),
  row('A real tree, `-aHAX`, first copy', realTree, 'real/', {
    reset: FRESH,
    options: ['-HAX'],
    quick: true,
  }),
  row('A real tree, `-aHAX`, nothing changed', realTree, 'real/', { options: ['-HAX'], quick: true }),
  row('A real tree, `--delete`, nothing changed', realTree, 'real/', {
    options: ['--delete'],
    quick: true,
  }),
  row('A real tree, `--delete`, nothing changed, through sshd', realTree, 'real/', {
    options: ['--delete'],
    way: throughSshd,
    quick: true,
  }),
  row('A deploy of 800 files, `-z`, through sshd to stock rsync', site, 'source/', {
    reset: FRESH,
    options: ['-z'],
    way: toStockRsync,
    discards: true,
    pairs: 11,
    quick: true,
  }),
  {
    name: 'One small file (beside an empty Node script)',
    quick: true,
    pairs: 41,
    prepare: () => sh('echo x > one; : > empty.js'),
    async measure(program) {
      sh('rm -f two');
      const start = performance.now();
      await finished(process.execPath, program === PROGRAMS.rsync ? ['empty.js'] : [program, '-a', 'one', 'two']);
      return { seconds: (performance.now() - start) / 1000 };
    },
  },
  ...[1, 20].map((copies) =>
    row(`A source tree of ${2 * copies},000 files through a shell, \`-z\``, sourceTree(copies), 'source/', {
      reset: FRESH,
      options: ['-z'],
      way: pushed,
      discards: true,
    }),
  ),
  {
    name: '10,000 small files from a daemon, 100 ms round trip',
    prepare: () => makeSmallFiles('distant', scaled(10_000)),
    measure: (program) =>
      withDaemon(program, async (port) => {
        const relay = await startRelay(port, { delay: 50 });
        sh(FRESH);
        const result = await timedTransfer(program, ['-a', `rsync://127.0.0.1:${relay.port}/here/distant/`, 'copy']);
        relay.stop();
        checkSame('distant/', 'copy');
        return result;
      }),
  },
  row('scale: 1,000,000 small files, first copy', () => makeSmallFiles('million', scaled(1_000_000)), 'million/', {
    reset: FRESH,
    discards: true,
  }),
  row('scale: one directory of 500,000 entries, first copy', flatDirectory, 'flat/', {
    reset: FRESH,
    discards: true,
  }),
  row('scale: 10 GiB of zeros through a shell, `-S`', zeros(10), 'zeros/', {
    reset: FRESH,
    options: ['-S'],
    way: pushed,
    discards: true,
  }),
  row('scale: 1 GiB of zeros, delta through a shell', zeros(1), 'zeros/', {
    reset: `${FRESH}; mkdir copy; truncate -s 1000M copy/file`,
    way: pushed,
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
];
