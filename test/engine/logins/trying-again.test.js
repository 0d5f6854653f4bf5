import { existsSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, stalledClient, startDaemon } from '../../support/daemons.js';
import { startRelay } from '../../support/relay.js';
import { KITESYNC, kitesync, RSYNC, run, sandbox, start, until } from '../../support/run.js';
import { build, noise, read } from '../../support/tree.js';

async function moduleWith(lines, tree = {}) {
  const cwd = build(sandbox(), { 'src/f': 'new', 'dst/': {}, ...tree });
  const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}/dst\nread only = no\n${lines(cwd)}\n`);
  onTestFinished(() => daemon.stop());
  return { cwd, port: daemon.port };
}

/** Its first connection is lost a megabyte in. */
async function cutOnce(port) {
  const relay = await startRelay(port, { meddle: (_, { connection, offset }) => !connection && offset > 1e6 && 'cut' });
  onTestFinished(() => relay.stop());
  return `127.0.0.1:${relay.port}/m/`;
}

test.each(['--retry=9', '--watch'])('%s waits for a daemon that is full', async (option) => {
  const { cwd, port } = await moduleWith((cwd) => `max connections = 1\nlock file = ${cwd}/lock`);
  const other = await stalledClient(port, 'm');
  const client = start(KITESYNC, ['-a', option, 'src/', `rsync://127.0.0.1:${port}/m/`], { cwd });
  onTestFinished(() => void client.child.kill('SIGKILL'));
  await until(() => /max connections.*; (retry 1|trying again)/.test(client.output.stderr));
  other.socket.destroy();
  await until(() => existsSync(`${cwd}/dst/f`));
  expect(read(cwd, 'dst/f')).toBe('new');
});

test.each(['--password-file=-', '--password-file=<(echo secret)', ''])(
  "a daemon's password serves every try, given '%s'",
  async (option) => {
    const tree = { 'src/big': noise(4e6), secrets: { data: 'ann:secret\n', mode: 0o600 } };
    const { cwd, port } = await moduleWith((cwd) => `auth users = ann\nsecrets file = ${cwd}/secrets`, tree);
    const script = `exec setsid -w "$0" -a --retry=1 ${option} src/ rsync://ann@${await cutOnce(port)}`;
    const { code, stderr } = await run('bash', ['-c', script, KITESYNC], { cwd, input: 'secret\n' });
    expect([code, stderr]).toEqual([0, expect.stringContaining('retry 1 of 1')]);
  },
);

test('no second pass puts a file in place of its own backup', async () => {
  const { cwd, port } = await moduleWith(() => '', { 'src/z': noise(4e6) });
  writeFileSync(`${cwd}/dst/f`, 'old');
  const url = `rsync://${await cutOnce(port)}`;
  const retried = await kitesync(['-rb', '--retry=1', 'src/', url], { cwd });
  expect(retried.stderr).toContain('not trying again: with these options a file that is sent again would replace');
  await until(() => existsSync(`${cwd}/dst/f~`));
  expect(read(cwd, 'dst/f~')).toBe('old');
  const watched = await kitesync(['-rb', '--watch', 'src/', url], { cwd });
  expect([watched.code, watched.stderr]).toEqual([1, expect.stringContaining('--backup without -t')]);
});
