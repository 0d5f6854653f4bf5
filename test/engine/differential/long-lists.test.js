import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { differential } from '../../support/differential.js';
import { startRelay } from '../../support/relay.js';
import { KITESYNC, RSYNC, sandbox, sh, start, until } from '../../support/run.js';

const filesIn = (top, directories, files) =>
  `for n in $(seq ${directories}); do mkdir -p ${top}/$n; (cd ${top}/$n; seq -f %g.dat ${files} | xargs touch -d @9); done`;

differential(
  'more entries than rsync lists unasked',
  {
    tree: {},
    setup: `${filesIn('src', 26, 100)}; cp -a src dst; rm dst/*/7.dat; touch -d @9 dst/25/extra src src/*`,
    roles: ['pull'],
  },
  ['-aii --delete', '-av --remove-source-files'],
);

differential(
  'more extra files than are removed at once',
  {
    tree: { 'src/': {} },
    setup: `${filesIn('dst', 2, 200)}; ln -s x dst/1/150; mkdir dst/2/150; touch -d @9 dst/*`,
    roles: ['local, with many jobs'],
    // The order of the lines is part of what is compared.
    tidy: (line) => line.replace('*deleting', '.f'),
  },
  ['-ai --delete', '-ai --delete --exclude=/2/77.dat'],
);

test('rsync is led to list far ahead, so that a long link is not crossed for every thousand files', async () => {
  const cwd = sandbox();
  await sh(filesIn('src', 50, 100), cwd);
  const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}\n`);
  let isFrameOpen = false;
  let listed = '';
  // From the first open frame on, rsync hears nothing more.
  function meddle(chunk, { isReply }) {
    if (isReply) listed += chunk.toString('latin1');
    if (isFrameOpen) return 'stall';
    isFrameOpen = !isReply && chunk.toString('latin1').endsWith('\0\0\x07');
  }
  const relay = await startRelay(daemon.port, { meddle, delay: 20 });
  const words = ['-a', '--existing', `rsync://127.0.0.1:${relay.port}/m/src/`, 'dst'];
  const { child } = start(KITESYNC, words, { cwd });
  onTestFinished(() => daemon.stop(child.kill(), relay.stop()));
  await until(() => listed.split('.dat').length > 5000);
  expect(isFrameOpen).toBe(true);
});
