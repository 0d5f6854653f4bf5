// What a process is started with, and what happens around it: signals, descriptors, terminals and time zones.
import { once } from 'node:events';
import { existsSync, openSync, readFileSync, readlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, serving } from '../support/daemons.js';
import { describeAsRoot } from '../support/needs.js';
import { KITESYNC, kitesync, program, RSYNC, run, sandbox, sh, start, until } from '../support/run.js';
import { build, names, read } from '../support/tree.js';

const PROGRAMS = ['kitesync', 'kitedist', 'kitepup', 'kitesyncdb', 'netkite'];

describe('SIGUSR1', () => {
  const waitsForInput = (pid) =>
    /pipe_read|unix_stream|wait_for_partner/.test(readFileSync(`/proc/${pid}/wchan`, 'latin1'));

  test.for([
    ['kitesync', '--files-from=- . copy'],
    ['kitedist', '-f -'],
    ['kitesyncdb', '--db=-'],
    ['netkite', '-f fifo'],
  ])('ends %s while it waits for input', async ([name, words]) => {
    const cwd = sandbox();
    await sh('mkfifo fifo', cwd);
    const { child, finished } = start(program(name), words.split(' '), { cwd, input: null });
    await until(() => waitsForInput(child.pid));
    child.kill('SIGUSR1');
    expect(await finished).toMatchObject({ code: 'SIGUSR1', stderr: '' });
  });

  test.for(PROGRAMS)('that came while Node started leaves %s no debugger', async (name) => {
    const early = `process.kill(process.pid, 'SIGUSR1');
      const inspector = require('node:inspector');
      while (!inspector.url());
      process.on('exit', () => console.error('port', inspector.url()));`;
    const cwd = build(sandbox(), { 'early.cjs': early });
    const words = ['--inspect-port=0', '-r', './early.cjs', program(name), '--version'];
    expect((await run(process.execPath, words, { cwd })).stderr).toContain('port undefined');
  });

  test("cannot open a debugger in a worker's Node, even before our code runs", async () => {
    const daemon = await serving(`${AS_OURSELVES}[m]\npath = $HERE/m\n`);
    await daemon.rsync(':m/');
    const [worker] = readFileSync(`/proc/${daemon.child.pid}/task/${daemon.child.pid}/children`, 'latin1').split(' ');
    const [, ...options] = readFileSync(`/proc/${worker}/cmdline`, 'latin1').split('\0').slice(0, -2);
    const probe = `process.kill(process.pid, 'SIGUSR1'); setTimeout(() => console.log(require('node:inspector').url()), 200)`;
    expect((await run(readlinkSync(`/proc/${worker}/exe`), [...options, '-e', probe])).stdout).toBe('undefined\n');
  });
});

describe('when standard output', () => {
  test('is a pipe that has closed, the copy finishes with exit code 0', async () => {
    const cwd = build(sandbox(), { 'src/a': 'x'.repeat(20_000), 'src/b': 'last' });
    const { child, finished } = start(KITESYNC, ['-av', '--bwlimit=100', 'src/', 'dst/'], { cwd });
    child.stdout.destroy();
    expect(await finished).toMatchObject({ code: 0, stderr: '' });
    expect(read(cwd, 'dst/b')).toBe('last');
  });

  test('is a pipe that has closed, a rollout finishes too', async () => {
    const cwd = build(sandbox(), { 'src/a': 'content' });
    const { child, finished } = start(program('kitedist'), ['-c', 'src', `localhost:${cwd}/dst`], { cwd });
    child.stdout.destroy();
    expect(await finished).toMatchObject({ code: 0, stderr: '' });
    expect(read(cwd, 'dst/a')).toBe('content');
  });

  test('is a terminal that has hung up, the copy finishes with exit code 0', async () => {
    const copy = `trap '' HUP; setsid -w ${KITESYNC} -av --files-from=list src/ dst/; echo $? >code.new; mv code.new code`;
    const cwd = build(sandbox(), { 'src/a': 'content', copy });
    await sh('mkfifo list', cwd);
    // The FIFO opens once Node has noted its terminal, and gives the list once that is gone.
    const terminal = start('script', ['-qc', 'sh copy', '/dev/null'], { cwd, input: null });
    await sh(`exec 3>list; kill -KILL ${terminal.child.pid}; sleep 0.2; echo a >&3`, cwd);
    await until(() => existsSync(`${cwd}/code`));
    expect([read(cwd, 'code'), read(cwd, 'dst/a')]).toEqual(['0\n', 'content']);
  });

  test.for([
    ['-v', 0],
    ['--json', 13],
  ])('is full, %s says so, finishes and exits %i', async ([option, code]) => {
    const cwd = build(sandbox(), { 'src/a': 'content' });
    const stdio = ['pipe', openSync('/dev/full', 'w'), 'pipe'];
    const stderr = 'cannot write to standard output: No space left on device (28)\n';
    expect(await kitesync(['-a', option, 'src/', 'dst/'], { cwd, stdio })).toMatchObject({ code, stderr });
    expect(names(cwd, 'dst')).toEqual(['a']);
  });
});

describe('the remote shell', () => {
  const LISTER =
    '#!/bin/sh\nfor fd in $(seq 3 30); do [ $fd = 10 ] || [ ! -e /proc/$$/fd/$fd ] || echo $fd >>seen; done\n';

  test.for(
    [
      `${KITESYNC} -e ./shell a host:b`,
      `${KITESYNC} -e ./shell --no-blocking-io a host:b`,
      `${KITESYNC} -e ./shell a host::b`,
      `RSYNC_CONNECT_PROG=./shell ${KITESYNC} a host::b`,
      `${program('kitedist')} -P ./shell -c a host`,
    ].map((command) => [command.replace(/\/\S*dist\//, ''), command]),
  )("inherits our descriptors and none of Node's: %s", async ([, command]) => {
    const cwd = build(sandbox(), { shell: LISTER, a: '' });
    await sh(`chmod +x shell; echo | { ${command} 3<a 4<&0 5<&0 7>&1 15<a 30<a </dev/null; } || true`, cwd);
    expect([...new Set(read(cwd, 'seen').trim().split('\n'))]).toEqual(['3', '4', '5', '7', '15', '30']);
  });

  test.for([['kill -INT 0'], ['trap "exit 255" INT; kill -INT 0']])(
    'may take Ctrl-C first, and the exit code is 20: %s',
    async ([script]) => {
      const cwd = build(sandbox(), { shell: `exec >&-; sleep 0.05; ${script}`, a: '' });
      expect((await kitesync(['-e', 'sh shell', 'a', 'host:b'], { cwd, detached: true })).code).toBe(20);
    },
  );
});

describe('local time', () => {
  const MOMENTS = [
    -1e8, 951_825_600, 1_577_872_800, 1_585_443_599, 1_585_443_600, 1_593_597_600, 1_603_587_599, 1_603_587_600,
    1_604_210_400, 2_540_000_000,
  ];
  const ZONES = [
    'CET-1CEST,M3.5.0,M10.5.0/3',
    'AEST-10AEDT,M10.1.0,M4.1.0/3',
    '<+0545>-5:45',
    '<-02>2<-01>,M3.5.0/-1,M10.5.0/0',
    'AAA3BBB1:30,J60/0,300/25',
    'UTC+3',
    'JST-9',
    'EST5EDT',
    'Africa/Monrovia',
    ':Europe/Berlin',
    ':/usr/share/zoneinfo/Australia/Lord_Howe',
    '/usr/share/zoneinfo/Europe/Dublin',
  ];

  test.for(ZONES)('is listed as by rsync with TZ=%s', async (TZ) => {
    const cwd = sandbox();
    // The C library applies no rule to the years before 1970.
    const moments = MOMENTS.filter((moment) => moment > 0 || !TZ.includes(','));
    await sh(moments.map((moment) => `touch -d @${moment} at${moment}`).join(';'), cwd);
    const [ours, theirs] = await Promise.all([KITESYNC, RSYNC].map((each) => run(each, ['./'], { cwd, env: { TZ } })));
    expect(ours).toEqual(theirs);
  });

  test.for([
    ['<+14>-14', '-5 minutes', 1],
    ['<-11>11', '+5 minutes', 0],
  ])('is what --stop-at means with TZ=%s', async ([TZ, when, code]) => {
    const moment = (await run('date', ['-d', when, '+%FT%R'], { env: { TZ } })).stdout.trim();
    const cwd = build(sandbox(), { a: '' });
    expect((await kitesync([`--stop-at=${moment}`, 'a', 'b'], { cwd, env: { TZ } })).code).toBe(code);
  });
});

test("a module's log file comes before the daemon's --log-file", async () => {
  const main = `${sandbox()}/main.log`;
  const config = `${AS_OURSELVES}[m]\npath = $HERE/m\nlog file = $HERE/own.log\ntransfer logging = yes\n`;
  const daemon = await serving(config, undefined, { args: [`--log-file=${main}`] });
  await daemon.rsync(':m/file got');
  await until(() => / send /.test(read(daemon.directory, 'own.log')));
  expect(readFileSync(main, 'latin1')).toMatch(/allowed access on module m .*\n$/);
});

test('the system is told to probe a link to a daemon that falls silent', async () => {
  const server = createServer();
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  start(KITESYNC, [`rsync://127.0.0.1:${port}/`]);
  const [socket] = await once(server, 'connection');
  await once(socket, 'data');
  const timerOf = async () => /timer:\((\w+)/.exec((await run('ss', ['-Htno', `dport = :${port}`])).stdout)?.[1];
  // Until the greeting is acknowledged, the timer is the one for sending it again.
  await until(async () => (await timerOf()) !== 'on');
  expect(await timerOf()).toBe('keepalive');
  socket.destroy();
});

describeAsRoot('without /proc, bytes that are not UTF-8', () => {
  async function copy(command) {
    const cwd = build(sandbox(), { a: 'content', shell: 'echo "$ODD" >seen' });
    const script = `mount -t tmpfs none /proc; odd=$(printf 'x\\377'); ${command}`;
    return { cwd, ...(await run('unshare', ['-m', 'sh', '-ec', script], { cwd })) };
  }

  test('are kept in arguments and variables', async () => {
    expect(names((await copy(`${KITESYNC} a $odd`)).cwd)).toEqual(['a', 'shell', 'x\xff']);
    expect(read((await copy(`ODD=$odd ${KITESYNC} -e 'sh shell' a host:`)).cwd, 'seen')).toBe('x\xff\n');
  });

  test.for([
    [`${KITESYNC} a $odd`, 'the argument "x'],
    [`ODD=$odd ${KITESYNC} a b`, 'the variable ODD'],
  ])('are refused if there is no FFI either: %#', async ([command, what]) => {
    const { cwd, code, stderr } = await copy(`KITESYNC_NO_FFI=1 ${command}`);
    expect([code, stderr, names(cwd)]).toEqual([4, expect.stringContaining(what), ['a', 'shell']]);
  });
});
