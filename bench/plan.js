import { smallFiles } from './data.js';
import { makeSmallFiles, PROGRAMS, scaled, sh, timedTransfer } from './tools.js';

const plan = (program, source) =>
  timedTransfer(program, [
    ...(program === PROGRAMS.kitesync ? ['-a', '--plan'] : ['-ain']),
    '--delete',
    source,
    'copy/',
  ]);

function checkPlan(source, action, count) {
  const summary = sh(`${PROGRAMS.kitesync} -a --no-h --delete --plan ${source} copy/`);
  if (!new RegExp(`${action} +${count}\\b`).test(summary))
    throw new Error(`expected to ${action} ${count}:\n${summary}`);
}

export const PLAN = [
  {
    name: '`--plan`: 100,000 small files, 1% changed (beside `rsync -ain --delete`)',
    prepare() {
      smallFiles();
      sh(`rm -rf copy; cp -a small copy; find copy -name '*00.dat' -exec touch -d 2019-01-01 {} +`);
      checkPlan('small/', 'update', Number(sh(`find copy -name '*00.dat' | wc -l`)));
    },
    measure: (program) => plan(program, 'small/'),
    finish: () => sh('rm -rf copy'),
  },
  {
    name: 'scale: `--plan` of 1,000,000 changes (beside `rsync -ain --delete`)',
    prepare() {
      makeSmallFiles('million', scaled(1_000_000));
      sh('rm -rf copy');
      checkPlan('million/', 'create', Number(sh('find million | wc -l')));
    },
    measure: (program) => plan(program, 'million/'),
    finish: () => sh('rm -rf million'),
  },
];
