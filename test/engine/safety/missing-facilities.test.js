import { existsSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, serving, startDaemon } from '../../support/daemons.js';
import { testAsRoot, testUnless } from '../../support/needs.js';
import { KITESYNC, RSYNC, run, sandbox, sh, via } from '../../support/run.js';
import { build, noise, OLD, read } from '../../support/tree.js';

const BASIS = noise(60_000);
const TREE = {
  'src/f': Buffer.concat([BASIS.subarray(0, 30_000), Buffer.alloc(5000, 'text'), BASIS.subarray(30_000)]),
  'dst/f': { data: BASIS, time: OLD - 9 },
};
const QEMU = '/usr/bin/qemu-x86_64';
const NO_LIBRARIES = { KITESYNC_NO_FFI: '1' };
const NODE = `'${process.execPath}'`;
const JITLESS = `${NODE} --jitless`;

/** Updates a file by delta against real rsync, without the system's libraries, with `node` for the command. */
async function update(node, direction, ...options) {
  const cwd = build(sandbox(), TREE);
  // Not through a remote shell: qemu-x86_64 crashes Node 24 when a child ends.
  const { url, stop } = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}\nread only = no\n`);
  onTestFinished(stop);
  const paths = direction === 'push' ? ['src/', `${url}/m/dst`] : [`${url}/m/src/`, 'dst'];
  const args = [KITESYNC, '-rt', '--stats', '--debug=nstr', ...options, ...paths];
  const { code, stdout, stderr } = await run('sh', ['-c', `${node} "$@"`, 'sh', ...args], { cwd, env: NO_LIBRARIES });
  expect([code, read(cwd, 'dst/f') === read(cwd, 'src/f')], stderr).toEqual([0, true]);
  expect(stdout).toMatch(/Matched data: (59|60),\d{3} bytes/);
  return stdout + stderr;
}

describe.each(['push', 'pull'])('a %s', (direction) => {
  test("has zstd, lz4 and xxHash without the system's libraries", async () => {
    expect(await update(NODE, direction, '-z')).toMatch(/checksum: xxh128\n.* compress: zstd/);
    expect(await update(NODE, direction, '--zc=lz4')).toContain('compress: lz4');
  });

  test('without WebAssembly agrees on what is fast, and says what is missing', async () => {
    const output = await update(JITLESS, direction, '-z');
    expect(output).toContain('checksum: md5');
    expect(output).toMatch(/zstd needs WebAssembly .*, so lz4 is used/);
  });

  test('works with little address space', async () => {
    expect(await update(`ulimit -v 8000000; ${NODE}`, direction, '-z')).toMatch(/compress: zstd|so lz4 is used/);
  });

  testUnless((process.arch !== 'x64' || !existsSync(QEMU)) && 'it needs qemu-user on x86-64')(
    'works without SIMD',
    async () => {
      expect(await update(`${QEMU} -cpu qemu64 ${NODE}`, direction, '-z')).toContain('checksum: xxh128');
    },
  );
});

test('a checksum or compression that cannot be had is refused by name', async () => {
  const cwd = build(sandbox(), TREE);
  const kitesync = (...args) => run(process.execPath, ['--jitless', KITESYNC, ...args], { cwd, env: NO_LIBRARIES });
  expect(await kitesync('-r', '--cc=md4', ...via(RSYNC), 'src/', 'host:dst')).toMatchObject({
    code: 4,
    stderr: expect.stringContaining('the checksum md4 needs WebAssembly'),
  });
  expect((await kitesync('-V')).stdout).toContain('Compress list:\n    lz4 zlibx zlib none\n');
  expect(await kitesync('-r', '--zc=zstd', ...via(RSYNC), 'src/', 'host:dst')).toMatchObject({
    code: 4,
    stderr: expect.stringContaining('compression with zstd needs'),
  });
});

test("a daemon's client hears that zstd is missing there", async () => {
  const preload = `${build(sandbox(), { 'old.cjs': 'delete globalThis.WebAssembly;' })}/old.cjs`;
  const env = { ...NO_LIBRARIES, NODE_OPTIONS: `-r ${preload}` };
  const { rsync } = await serving(`${AS_OURSELVES}[m]\npath = $HERE/src\n`, TREE, { env });
  expect(await rsync('-rz :m/ dst')).toMatchObject({ code: 0, stderr: expect.stringContaining('so lz4 is used') });
});

testAsRoot('a worker in a chroot has loaded every checksum and compression', async () => {
  // It keeps the C library, for the chroot, and loses the rest.
  const script = `const { dlopen } = process;
    process.dlopen = (module, path, ...rest) => {
      dlopen(module, path, ...rest);
      const { load } = module.exports;
      if (path.endsWith('koffi.node'))
        module.exports.load = (file, ...more) => load(/zstd|lz4|xxhash/.test(file) ? 'absent.so' : file, ...more);
    };`;
  const env = { NODE_OPTIONS: `-r ${build(sandbox(), { 'bare.cjs': script })}/bare.cjs` };
  const { rsync, directory } = await serving('use chroot = yes\n[m]\npath = $HERE/src\n', TREE, { env });
  for (const options of ['--zc=zstd --cc=xxh128', '--zc=lz4 --cc=md4', '--zc=zlib --cc=xxh64']) {
    expect(await rsync(`-rI ${options} :m/ dst`)).toMatchObject({ code: 0, stderr: '' });
    expect(read(directory, 'dst/f') === read(directory, 'src/f')).toBe(true);
  }
});

test.each([
  ['address space', `ulimit -v 1800000; ${NODE}`],
  ['a working directory', `mkdir gone; cd gone; rmdir ../gone; ${NODE}`],
  ['descriptors', `ulimit -n 30; ${NODE}`],
])('a local copy does without its second thread for want of %s', async (_, node) => {
  const cwd = build(sandbox(), { 'src/a': 'a', 'src/b': 'b' });
  await sh(`export KITESYNC_THREADS=always; ${node} ${KITESYNC} -r ${cwd}/src/ ${cwd}/dst`, cwd);
  expect([read(cwd, 'dst/a'), read(cwd, 'dst/b')]).toEqual(['a', 'b']);
});
