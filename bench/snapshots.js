import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { smallFiles } from './data.js';
import { checkSame, PROGRAMS, sh, timed, timedTransfer } from './tools.js';

const KEPT = 3;
let nights = 0;

/** As Debian's rsnapshot.conf has it. */
const configuration = () => [
  ['config_version', '1.2'],
  ['snapshot_root', `${resolve('rotated')}/`],
  ...['cp', 'rm', 'rsync'].map((name) => [`cmd_${name}`, sh(`command -v ${name}`).trim()]),
  ['retain', 'daily', KEPT],
  ['backup', `${resolve('changing')}/`, 'copy/'],
];

/** Each program finds the same 1% of the files changed since its last snapshot, and has one snapshot to remove. */
function night(program) {
  sh(`find changing -name 'file-*00.dat' -exec touch -d @${1_600_000_000 + ++nights} {} +`);
  if (program === PROGRAMS.rsync) return timed('rsnapshot', ['-c', 'rsnapshot.conf', 'daily']);
  const time = new Date(Date.UTC(2026, 0, nights)).toISOString();
  return timedTransfer(program, ['-a', `--snapshot=${time}`, `--keep=${KEPT}`, 'changing/', 'store']);
}

export const SNAPSHOTS = [
  {
    name: '`--snapshot --keep`: 100,000 files, 1% changed (beside rsnapshot)',
    obstacle: sh('command -v rsnapshot || true') === '' && 'needs rsnapshot',
    async prepare() {
      smallFiles();
      sh('cp -a small changing');
      const lines = configuration().map((fields) => `${fields.join('\t')}\n`);
      writeFileSync('rsnapshot.conf', lines.join(''));
      for (let count = 0; count < KEPT; count++) for (const program of Object.values(PROGRAMS)) await night(program);
    },
    measure: night,
    async finish() {
      await night(PROGRAMS.kitesync);
      checkSame('changing/', 'store/latest/');
      sh('rm -rf changing rotated store rsnapshot.conf');
    },
  },
];
