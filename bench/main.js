// Paired runs of kitesync and rsync. Usage: npm run bench -- [--runs=5] [--in=DIRECTORY] [PATTERN FOR ROWS' NAMES]
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { DAEMONS } from './daemons.js';
import { KITEDIST } from './kitedist.js';
import { KITEPUP } from './kitepup.js';
import { NETKITE } from './netkite.js';
import { RESENDING } from './resending.js';
import { SUMS } from './sums.js';
import { median, PROGRAMS } from './tools.js';
import { TRANSFERS } from './transfers.js';

const { values: options, positionals } = parseArgs({
  options: { runs: { type: 'string', default: '5' }, in: { type: 'string', default: '/dev/shm' } },
  allowPositionals: true,
});

async function pairedRuns(row) {
  const pairs = [];
  await row.prepare();
  for (let run = 0; run < Number(options.runs); run++) {
    const pair = {};
    const names = Object.keys(PROGRAMS);
    for (const name of run % 2 ? names.reverse() : names) pair[name] = await row.measure(PROGRAMS[name]);
    pairs.push(pair);
  }
  const yardstick = median(pairs.map(({ rsync }) => rsync.seconds));
  const beside = [];
  for (const other of row.others ?? []) {
    const seconds = [];
    for (let run = 0; run < Math.min(3, pairs.length); run++) seconds.push((await other.measure()).seconds);
    beside.push(`${other.name} ${(median(seconds) / yardstick).toFixed(2)}`);
  }
  await row.finish?.();
  return [...cells(pairs), beside.join(', ')];
}

function cells(pairs) {
  const cell = (value, digits, unit = '') => {
    const middle = median(pairs.map(value));
    return Number.isFinite(middle) ? middle.toFixed(digits) + unit : '';
  };
  const ratioOf = ({ rsync, kitesync }) => kitesync.seconds / rsync.seconds;
  const ratios = pairs.map(ratioOf).filter(Number.isFinite);
  return [
    cell(({ rsync }) => rsync.seconds, 2, ' s'),
    cell(({ kitesync }) => kitesync.seconds, 2, ' s'),
    cell(ratioOf, 2),
    ratios.length > 1 ? `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}` : '',
    cell(({ rsync }) => rsync.megabytes, 0, ' MB'),
    cell(({ kitesync }) => kitesync.megabytes, 0, ' MB'),
  ];
}

const directory = mkdtempSync(`${options.in}/kitesync-bench-`);
chmodSync(directory, 0o755);
process.chdir(directory);
try {
  const rows = [...TRANSFERS, ...SUMS, ...DAEMONS, ...NETKITE, ...KITEDIST, ...KITEPUP, ...RESENDING].filter(
    ({ name }) => new RegExp(positionals[0] ?? '').test(name),
  );
  console.log(
    '| Work | rsync | kitesync | Ratio | Range | rsync memory | kitesync memory | Ratios of others |\n|---|--:|--:|--:|--:|--:|--:|---|',
  );
  for (const row of rows.filter(({ measure }) => measure)) {
    console.log(`| ${[row.name, ...(await pairedRuns(row))].join(' | ')} |`);
  }
  console.log('\n| Work | Result |\n|---|--:|');
  for (const row of rows.filter(({ figure }) => figure)) console.log(`| ${row.name} | ${await row.figure()} |`);
} finally {
  rmSync(directory, { recursive: true });
}
