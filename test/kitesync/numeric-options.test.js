import { expect, test } from 'vitest';
import { KITESYNC, RSYNC, run, sandbox } from '../support/run.js';
import { build } from '../support/tree.js';

const INTEGERS = [
  'timeout',
  'contimeout',
  'max-delete',
  'modify-window',
  'port',
  'checksum-seed',
  'compress-level',
  'compress-threads',
];
const SIZES = ['bwlimit', 'max-size', 'min-size', 'block-size', 'max-alloc'];

async function both(words) {
  const once = async (program) => {
    const { code, stdout, stderr } = await run(program, words, {
      cwd: build(sandbox(), { 'src/a': 'x', 'dst/extra': '' }),
    });
    // Advice may follow rsync's words.
    return { code, stdout, complaint: stderr.split(/\n|; write /)[0].replace(/^\w+: /, '') };
  };
  return Promise.all([once(KITESYNC), once(RSYNC)]);
}

test.for([
  ...[...INTEGERS, ...SIZES, 'stop-after', 'stop-at'].map((name) => `--${name}=`),
  ...INTEGERS.map((name) => `--${name}=99999999999`),
  '--max-delete=-99999999999',
  '--timeout=-5',
  '--timeout=08',
  '--timeout=x --bogus',
  '--bogus --timeout=x',
  '--max-size=x --dry-run=1',
  '--block-size=x --timeout=y',
])('%s is taken as rsync takes it', async (words) => {
  const [ours, theirs] = await both(['-ri', '--delete', ...words.split(' '), 'src/', 'dst/']);
  expect(ours).toEqual(theirs);
});

test.for([
  ['--modify-window=010', '-e', 'false'],
  ['--modify-window= 0x10', '-e', 'false'],
  ['--rsync-path=sudo rsync', '-e', `false "a b" c$d 'x"y' a=b,c@d+e_f a:b a%b ''`],
])("-vv shows the shell's words as rsync does: %s", async (words) => {
  const [ours, theirs] = (await both(['-vv', ...words, 'src/a', 'host:x y'])).map(({ stdout }) =>
    stdout.replace(/ -vve\S+/, ''),
  );
  expect(ours).toBe(theirs);
});
