// What a newcomer gets wrong first. Each message must say what to do next.
import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../support/daemons.js';
import { environmentFor } from '../support/minio.js';
import { freePort, KITESYNC, LIBRARY, program, RSYNC, run, SHELL, sandbox, unprivileged } from '../support/run.js';
import { build, giveAway } from '../support/tree.js';

const { distribute, sync } = await import(LIBRARY);
const script = (line) => ({ data: `#!/bin/sh\n${line}\n`, mode: 0o755 });
const TREE = {
  'src/a': 'a',
  'db.conf': 'dbname: sums.db\n',
  'binary.db': 'SQLite format 3\0',
  'lost.conf': 'dbname: missing/sums.db\n',
  'open-password': { data: 'secret', mode: 0o644 },
  'aws.conf': '[default]\nEndpoint_URL = http://127.0.0.1:1\n',
  'cr.conf': '[default]\rendpoint_url = http://127.0.0.1:1\r',
  'utf16.conf': `\xff\xfe${[...'[default]\n'].join('\0')}\0`,
  // No row can reach the real one.
  'bin/ssh': script(`exec ${SHELL} "$@"`),
  'bin/denied': script('echo "Permission denied (publickey)." >&2; exit 255'),
  'bin/talkative': script(`echo Welcome; exec ${SHELL} "$@"`),
};
const NO_KEYS = { AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '' };
let daemon;
let noBuckets;

beforeAll(async () => {
  const directory = build(sandbox(), { secrets: 'me:secret\n' });
  chmodSync(`${directory}/secrets`, 0o600);
  const closed = `[closed]\npath = ${directory}\nauth users = me\nsecrets file = ${directory}/secrets\n`;
  daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[pub]\npath = ${directory}\n${closed}`, { directory });
  noBuckets = createServer((_, reply) => reply.writeHead(404).end('<Error><Code>NoSuchBucket</Code></Error>'));
  await once(noBuckets.listen(0, '127.0.0.1'), 'listening');
});
afterAll(() => Promise.all([daemon.stop(), once(noBuckets.close(), 'close')]));

test.concurrent.each([
  ['kitesync', 1, /Usage:.*--help/s],
  ['kitesync src dst', 0, /^hint: nothing was copied; add -a/],
  ['kitesync host.invalid:src dst', 0, /^hint: nothing was copied; add -a/],
  ['kitesync -a -delete src/ dst', 0, /^hint: .*write --delete$/m],
  ['kitesync -a -exclude=a src/ dst', 0, /^hint: .*write --exclude$/m],
  ['kitesync -a src', 0, /hint: .*add a destination/, { onTerminal: true }],
  ['kitesync -a src/ me@host.invalid', 0, /hint: .*write me@host.invalid: with a colon/, { onTerminal: true }],
  ['kitesync -a --db=db.conf src/ dst', 0, /hint: --db has no effect without -c/, { onTerminal: true }],
  ['kitesync -a missing dst', 23, /\/missing" failed: No such file or directory \(2\)\nrsync error/],
  ['kitesync -a ~/src dst', 23, /^hint: only a shell expands ~/m],
  ['kitesync -a \u2013delete src/ dst', 23, /^hint: that is a typographic dash/m],
  ['kitesync -a src/ x/y/', 11, /\(2\)\nhint: add --mkpath .*\nrsync error: .*\n$/],
  ['kitesync -a src/a x/y', 3, /^hint: add --mkpath/m],
  ['kitesync -a src/ host.invalid:x/y/', 11, /^hint: .*add --mkpath/m],
  ['kitesync -a src/ /usr/dst', 11, /^hint: run as a user who has access/m],
  ['kitesync -a -p 2222 src/ host.invalid:dst', 23, /^hint: .*-e 'ssh -p PORT'/m],
  ['kitesync -a src/ host.invalid:2222:/dst', 11, /^hint: .*-e 'ssh -p PORT'/m],
  ['kitesync -a --rsync-path=/absent src/ host.invalid:dst', 127, /^hint: install rsync or kitesync.*sftp:/m],
  ['kitesync -a -e talkative src/ host.invalid:dst', 2, /clean\?\nhint: the host's login must print nothing/],
  ['kitesync -a -e denied src/ me@host.invalid:dst', 255, /^hint: .*make ssh me@host.invalid true work/m],
  ['kitesync -a -e absent src/ host.invalid:dst', 14, /^hint: install that program/m],
  ['kitesync -a DAEMON/wrong/ dst', 5, /^hint: .*to list its modules/m],
  ['kitesync -a DAEMON//srv/ dst', 5, /^hint: .*write HOST:PATH/m],
  ['kitesync -a DAEMON/closed/ dst', 5, /^hint: check the USER/m, { env: { RSYNC_PASSWORD: 'wrong' } }],
  ['kitesync -a --password-file=open-password DAEMON/closed/ dst', 1, /^hint: run chmod 600/m],
  ['kitesync -a src/ DAEMON/pub/', 1, /^hint: .*read only = no/m],
  ['kitesync -a rsyncs://127.0.0.1:PORT/pub/ dst', 10, /: TLS: wrong version number; .*use rsync:/],
  ['kitesync -a rsync://127.0.0.1:UNUSED/pub/ dst', 10, /^hint: no daemon listens there/m],
  ['kitesync -a https://host.invalid/file dst', 1, /https:\/\/ is not supported; write a local path, HOST:PATH/],
  ['kitesync -a src/ ssh://host.invalid/dst', 1, /ssh:\/\/ is not supported/],
  ['kitesync -a src/ s3://bucket/', 5, /no keys for S3 .*set AWS_ACCESS_KEY_ID/, { env: NO_KEYS }],
  ['kitesync -a src/ s3://bucket/', 5, /write Endpoint_URL in lower case/, { env: { AWS_CONFIG_FILE: 'aws.conf' } }],
  ['kitesync -a src/ s3://bucket/', 5, /cr.conf .* CR alone/, { env: { AWS_CONFIG_FILE: 'cr.conf' } }],
  ['kitesync -a src/ s3://bucket/', 5, /cr.conf .* CR alone/, { env: { AWS_SHARED_CREDENTIALS_FILE: 'cr.conf' } }],
  ['kitesync -a src/ s3://bucket/', 5, /utf16.conf is not UTF-8/, { env: { AWS_CONFIG_FILE: 'utf16.conf' } }],
  ['kitesync -a src/ s3://bucket/', 3, /no such bucket; create it/],
  ['kitesync -aHAX src/ s3://bucket/', 4, /leave out -A and -X/],
  ['kitesync --undo src/', 3, /nothing to undo.*Give the destination of a run/],
  ['kitesync -a --keep=7d src/ dst', 1, /needs --snapshot.*add that option/],
  ['kitesync --snapshots src/', 2, /^hint: no snapshots here/],
  ['kitesync -a --as-of=latest src/ dst', 3, /start it with the destination of --snapshot/],
  ['kitesync -a --watch host.invalid:src/ dst', 1, /run it on the host that has the source/],
  ['kitesync -a --confirm src/ dst', 1, /needs a terminal.*use --plan/],
  ['kitesync -a --bwlimit=10mbit src/ dst', 1, /write a size such as/],
  ['kitesyncdb src', 1, /--db=CONFIG names a text file with a line such as "dbname/],
  ['kitesyncdb --db=binary.db src', 1, /not text.*--db=CONFIG names a text file/],
  ['kitesyncdb --db=db.conf src', 11, /kitesyncdb --init --mounts makes one/],
  ['kitesyncdb --db=lost.conf --init', 11, /no such file or directory.*missing'/],
])('%s exits %i and says %s', async (line, code, advice, { env, onTerminal } = {}) => {
  const cwd = build(sandbox(), TREE);
  giveAway(cwd);
  const unused = await freePort();
  const [name, ...words] = line
    .replace(/DAEMON|PORT|UNUSED/, (word) => ({ DAEMON: daemon.url, PORT: daemon.port, UNUSED: unused })[word])
    .split(' ');
  const environment = { ...environmentFor(noBuckets.address().port), PATH: `${cwd}/bin:${process.env.PATH}`, ...env };
  const options = { cwd, env: environment, ...unprivileged };
  const result = await (onTerminal
    ? run('script', ['-qec', [KITESYNC, ...words].join(' '), '/dev/null'], options)
    : run(program(name), words, options));
  expect([result.code, onTerminal ? result.stdout : result.stderr]).toEqual([code, expect.stringMatching(advice)]);
});

test.each([
  ['src/', 'dst', {}, 1, /^nothing was copied; a directory needs archive or recursive$/],
  ['src/', 'x/y', { archive: true }, 11, /\nhint: add --mkpath/],
  ['src/', 'dst', { dry_run: true }, 1, /did you mean dryRun/],
  ['src/', 'dst', '-a', 1, /such as { archive: true }/],
  ['src/', 'dst', { verbose: true }, 1, /use onEvent/],
  ['src/', 'dst', { watch: true }, 1, /call watch\(\)/],
])('sync(%j, %j, %j) rejects with %i and says %s', async (source, destination, options, exitCode, advice) => {
  const cwd = build(sandbox(), TREE);
  const refusal = { exitCode, message: expect.stringMatching(advice) };
  await expect(sync(`${cwd}/${source}`, `${cwd}/${destination}`, options)).rejects.toMatchObject(refusal);
});

test('the library says which argument has the wrong form', async () => {
  await expect(sync('src/', { archive: true })).rejects.toThrow('not object; is one left out?');
  await expect(distribute('-n')).rejects.toThrow('as a list');
});
