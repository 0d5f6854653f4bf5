// Paired runs of kitesync and a yardstick, which is rsync unless the row's name says otherwise.
//
// A row has a `name`, and either `figure()`, which gives its result as text, or `measure(program)`, which gives `seconds`
// and `megabytes`. It may have `prepare()` and `finish()`, `others` to show beside it, `quick` if it is of the short set,
// `pairs` if it needs many, and an `obstacle` to running here. Where `measure` gives `bytes`, their ratio is shown too.
import { chmodSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { DAEMONS } from './daemons.js';
import { KITEDIST } from './kitedist.js';
import { KITEPUP } from './kitepup.js';
import { LONG_LINK } from './long-link.js';
import { NETKITE } from './netkite.js';
import { PLAN } from './plan.js';
import { RESENDING } from './resending.js';
import { S3 } from './s3.js';
import { SFTP } from './sftp.js';
import { SNAPSHOTS } from './snapshots.js';
import { STORAGE } from './storage.js';
import { STREAMS } from './streams.js';
import { SUMS } from './sums.js';
import { atEnd, cleanUp, ENV, median, PROGRAMS, SETTINGS } from './tools.js';
import { TRANSFERS } from './transfers.js';
import { TWO_HOSTS } from './two-hosts.js';
import { WATCH } from './watch.js';

const ROWS = [
  ...TRANSFERS,
  ...LONG_LINK,
  ...STORAGE,
  ...SUMS,
  ...DAEMONS,
  ...NETKITE,
  ...KITEDIST,
  ...KITEPUP,
  ...PLAN,
  ...RESENDING,
  ...STREAMS,
  ...S3,
  ...SFTP,
  ...TWO_HOSTS,
  ...WATCH,
  ...SNAPSHOTS,
];

const USAGE = `Usage: npm run bench -- [OPTION]... [PATTERN]...
Runs the rows whose names match any of the patterns, or all.

  --quick           only the short set, with three pairs and no other programs: under ten minutes
  --list            name the rows, and run nothing
  --runs=N          pairs of runs; 5 by default
  --alone           run kitesync without its yardstick
  --with=OPTION     give kitesync this option too in rows of one transfer, such as --with=--jobs=1
  --scale=SHARE     make the data this much smaller, such as 0.01, to try a row out
  --in=DIRECTORY    where the data is made; /dev/shm by default
  --disk=DIRECTORY  where the image for a cold cache is made; /var/tmp by default
  --tree=DIRECTORY  the real tree; /usr/share by default`;

/** A yardstick that takes this long varies little, and is run once. */
const SLOW_SECONDS = 10;

const { values: options, positionals: patterns } = parseArgs({
  options: {
    ...Object.fromEntries(['quick', 'list', 'alone', 'help'].map((name) => [name, { type: 'boolean' }])),
    ...Object.fromEntries(['runs', 'scale', 'in', 'disk', 'tree'].map((name) => [name, { type: 'string' }])),
    with: { type: 'string', multiple: true },
  },
  allowPositionals: true,
});

async function pairedRuns(row) {
  const pairs = [];
  await row.prepare?.();
  const count = Number(options.runs ?? row.pairs ?? (options.quick ? 3 : 5));
  for (let run = 0; run < count; run++) {
    const first = pairs[0]?.rsync;
    const pair = options.alone ? { rsync: {} } : first?.seconds > SLOW_SECONDS ? { rsync: first } : {};
    const names = Object.keys(PROGRAMS);
    for (const name of run % 2 ? names.reverse() : names) pair[name] ??= await row.measure(PROGRAMS[name]);
    pairs.push(pair);
  }
  const yardstick = median(pairs.map(({ rsync }) => rsync.seconds));
  const beside = [];
  const bytes = median(pairs.map(({ rsync, kitesync }) => kitesync.bytes / rsync.bytes));
  if (Number.isFinite(bytes)) beside.push(`bytes on the wire ${bytes.toFixed(3)}`);
  for (const other of options.quick || options.alone ? [] : (row.others ?? [])) {
    const seconds = [];
    do seconds.push((await other.measure()).seconds);
    while (seconds.length < Math.min(3, count) && seconds[0] < SLOW_SECONDS);
    beside.push(`${other.name} ${(median(seconds) / yardstick).toFixed(2)}`);
  }
  await row.finish?.();
  return [...cells(pairs), beside.join(', ')];
}

function cells(pairs) {
  const middle = (value) => median(pairs.map(value));
  const shown = (value, digits, unit = '') => (Number.isFinite(value) ? value.toFixed(digits) + unit : '');
  const time = (seconds) => shown(seconds, seconds < 1 ? 3 : 2, ' s');
  const ratioOf = ({ rsync, kitesync }) => kitesync.seconds / rsync.seconds;
  const ratios = pairs.map(ratioOf).filter(Number.isFinite);
  const memory = middle(({ kitesync }) => kitesync.megabytes);
  return [
    time(middle(({ rsync }) => rsync.seconds)),
    time(middle(({ kitesync }) => kitesync.seconds)),
    shown(middle(ratioOf), 2),
    ratios.length > 1 ? `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}` : '',
    shown(
      middle(({ rsync }) => rsync.megabytes),
      0,
      ' MB',
    ),
    shown(memory, 0, ' MB'),
  ];
}

/** A row that fails or cannot run here says so, and the rest still run. */
async function printTable(head, rows, cellsOf) {
  if (rows.length > 0) console.log(`\n${head}`);
  for (const row of rows) {
    const cells = row.obstacle ? [`skipped: ${row.obstacle}`] : await cellsOf(row).catch(failed);
    console.log(`| ${[row.name, ...cells].join(' | ')} |`);
  }
}

function failed(error) {
  console.error(error);
  process.exitCode = 1;
  return ['failed'];
}

async function run(rows) {
  const { scale, disk, tree } = { ...SETTINGS, ...options };
  Object.assign(SETTINGS, { scale: Number(scale), disk, tree, words: options.with ?? [] });
  const directory = mkdtempSync(`${options.in ?? '/dev/shm'}/kitesync-bench-`);
  atEnd(() => rmSync(directory, { recursive: true }));
  process.on('exit', cleanUp).on('SIGINT', () => process.exit(130));
  chmodSync(directory, 0o755);
  process.chdir(directory);
  // The programs run on the Node that runs this, here and behind sshd.
  mkdirSync('bin');
  symlinkSync(process.execPath, 'bin/node');
  ENV.PATH = `${directory}/bin:${ENV.PATH}`;
  console.log(`Node ${process.version}${SETTINGS.scale === 1 ? '' : `, with ${SETTINGS.scale} of the data`}`);
  await printTable(
    '| Work | Yardstick | kitesync | Ratio | Range | Its memory | Ours | Others |\n|---|--:|--:|--:|--:|--:|--:|---|',
    rows.filter(({ measure }) => measure),
    pairedRuns,
  );
  await printTable(
    '| Work | Result |\n|---|--:|',
    rows.filter(({ figure }) => figure),
    async (row) => [await row.figure()],
  );
  process.exit();
}

const isPicked = ({ name }) => patterns.length === 0 || patterns.some((pattern) => new RegExp(pattern).test(name));
const rows = ROWS.filter((row) => isPicked(row) && (row.quick || !options.quick));
if (options.help) console.log(USAGE);
else if (rows.length === 0) failed('No row matches; --list names them.');
else if (options.list) for (const { name, quick } of rows) console.log(`${name}${quick ? ' [quick]' : ''}`);
else await run(rows);
