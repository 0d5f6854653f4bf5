import { beforeAll } from 'vitest';
import { differential } from '../../support/differential.js';
import { DISKS } from '../../support/disks.js';
import { EDITED, LARGE } from '../../support/fixtures.js';
import { describeUnless } from '../../support/needs.js';
import { sandbox } from '../../support/run.js';
import { OLD } from '../../support/tree.js';

const TREE = {
  'src/same': 'same',
  'src/touched': 'touched',
  'src/large': LARGE,
  'src/empty': '',
  'src/dir/deep/caf\xc3\xa9': 'new',
  'src/was-a-file/x': 'x',
  'dst/same': 'same',
  'dst/touched': { data: 'touched', time: OLD - 100 },
  'dst/large': { data: EDITED, time: OLD - 100 },
  'dst/was-a-file': 'file',
  'dst/gone/extra': 'extra',
};

for (const [name, { obstacle, mount }] of Object.entries(DISKS)) {
  describeUnless(obstacle)(name, () => {
    const point = sandbox();
    beforeAll(() => mount(point));
    const onDisk = `${point}/$(basename "$PWD")`;
    const defaults = {
      tree: TREE,
      // dst leads to the disk for the transfer, and is then replaced by a copy of what is there.
      setup: `rsync -rt dst/ ${onDisk}; rm -r dst; ln -s ${onDisk} dst`,
      inspect: `rm dst; cp -r --preserve=mode,timestamps ${onDisk} dst`,
      roles: ['local', 'pull', 'receiving server'],
      onlyAsOurselves: true,
    };
    differential('onto it', defaults, [
      '-rti --delete',
      '-ai --delete-after',
      '-rtic --no-W',
      '-rti --inplace --no-W',
      '-rti --delay-updates --backup-dir=kept --delete',
      { name: 'a second run', args: '-rti --modify-window=1', setup: `rsync -a --delete src/ dst; ${defaults.setup}` },
    ]);
  });
}
