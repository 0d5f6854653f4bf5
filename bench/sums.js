import { mkdirSync, writeFileSync } from 'node:fs';
import { smallFiles } from './data.js';
import { beside, finished, noise, PROGRAMS, scaled, sh, timed } from './tools.js';

const CACHED = ['-ac', '--db=db.conf'];

function mediumFiles() {
  const next = noise(3);
  mkdirSync('medium');
  for (let index = 0; index < scaled(4000); index++) writeFileSync(`medium/${index}`, next(Math.floor(2 ** 32 / 4000)));
}

/** Nothing has changed, and the cache is warm. `yardstick` runs the same without one. */
function row(name, generate, source, yardstick) {
  return {
    name: `\`-c --db\`: ${name}`,
    async prepare() {
      generate();
      writeFileSync('db.conf', 'dbname: sums.db\n');
      sh(`rsync -a --delete ${source} copy; ${beside('kitesyncdb')} --db=db.conf -q --init --mounts; sleep 1`);
      await finished(PROGRAMS.kitesync, [...CACHED, source, 'copy']);
    },
    measure: (program) =>
      program === PROGRAMS.rsync
        ? timed(yardstick, ['-ac', source, 'copy'])
        : timed(program, [...CACHED, source, 'copy']),
    finish: () => sh('rm -rf medium copy sums.db*'),
  };
}

export const SUMS = [
  row('4 GiB in 4,000 files (beside `rsync -ac`)', mediumFiles, 'medium/', PROGRAMS.rsync),
  row('100,000 small files (beside `kitesync -ac`)', smallFiles, 'small/', PROGRAMS.kitesync),
];
