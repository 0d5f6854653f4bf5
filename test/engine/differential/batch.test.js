import { describe, expect, test } from 'vitest';
import { STALE } from '../../support/fixtures.js';
import { KITESYNC, RSYNC, run, sandbox, sh, via } from '../../support/run.js';
import { build, snapshot } from '../../support/tree.js';

const ROUTES = {
  local: ['src/', 'dst/'],
  push: [...via(RSYNC), 'src/', 'host:dst/'],
  pull: [...via(RSYNC), 'host:src/', 'dst/'],
};

async function succeed(program, args, options) {
  const { code, stderr } = await run(program, args, options);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
}

async function twinDestinations() {
  const cwd = build(sandbox(), STALE);
  await sh('cp -a dst twin', cwd);
  return cwd;
}

describe.each([
  ['kitesync', 'rsync', KITESYNC, RSYNC],
  ['rsync', 'kitesync', RSYNC, KITESYNC],
])('a batch that %s writes and %s replays', (_, __, writer, reader) => {
  const variants = [
    ...Object.keys(ROUTES).map((route) => [route, '-I']),
    ['local', '-z'],
    ['local', '--protocol=29'],
    ['pull', '-Hc'],
  ];
  test.each(variants)('%s, %s', async (route, option) => {
    const cwd = await twinDestinations();
    await succeed(writer, ['-a', '--delete', option, '--write-batch=batch', ...ROUTES[route]], { cwd });
    await succeed(reader, ['-a', '--delete', option, '--read-batch=batch', 'twin'], { cwd });
    expect(snapshot(`${cwd}/twin`)).toEqual(snapshot(`${cwd}/dst`));
  });

  test.each(Object.keys(ROUTES))('--only-write-batch, %s', async (route) => {
    const cwd = await twinDestinations();
    const before = snapshot(`${cwd}/dst`);
    await succeed(writer, ['-aI', '--delete', '--only-write-batch=batch', ...ROUTES[route]], { cwd });
    expect(snapshot(`${cwd}/dst`)).toEqual(before);
    await sh(`${reader} -aI --delete --read-batch=- twin <batch`, cwd);
    expect(snapshot(`${cwd}/twin`)).toEqual(snapshot(`${cwd}/src`));
  });
});

test('the companion script replays with the same options and rules', async () => {
  const cwd = await twinDestinations();
  await succeed(
    KITESYNC,
    ['-a', '--delete', '--exclude=extra', "--exclude=$(touch it's)", '--write-batch=my batch', 'src/', 'dst/'],
    { cwd },
  );
  await succeed('./my batch.sh', ['twin'], { cwd });
  expect(snapshot(`${cwd}/twin`)).toEqual(snapshot(`${cwd}/dst`));
  expect(snapshot(`${cwd}/twin`)).toHaveProperty('extra');
});
