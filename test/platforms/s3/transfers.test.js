import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { bucketScene, describeWithMinio } from '../../support/buckets.js';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { SOURCE } from '../../support/fixtures.js';
import { KEYS } from '../../support/minio.js';
import { KITESYNC, RSYNC, run, sh, start, until } from '../../support/run.js';
import { build, noise, OLD } from '../../support/tree.js';

const QUIET = { code: 0, stdout: '', stderr: '' };
const LARGE = noise(18 * 1024 * 1024);
const many = (count, name) => Object.fromEntries(Array.from({ length: count }, (_, at) => [name(at), `${at}`]));
const count = (requests, pattern) => requests.filter((line) => pattern.test(line)).length;

describeWithMinio('s3://', () => {
  test('a tree comes back as it was, with or without the cache, and what cannot be kept is said once', async () => {
    const { cwd, kitesync, head } = await bucketScene({
      ...SOURCE,
      'src/fifo2': { node: 'p' },
      'src/index.html': { data: '<p>', time: -1.25 },
      'src/twin': { hardLink: 'src/file' },
    });
    const { code, stderr } = await kitesync('-avzPH src/ S3/a/b/');
    expect([code, stderr.match(/does not keep \w+/g).sort()]).toEqual([
      0,
      ['does not keep devices', 'does not keep hard'],
    ]);
    expect(await head('a/b/index.html')).toMatchObject({ 'content-type': 'text/html' });
    expect((await kitesync('-aiH src/ S3/a/b/')).stdout).toBe('');
    expect(await kitesync('-a S3/a/b/ back/', { XDG_CACHE_HOME: '' })).toEqual(QUIET);
    expect(await sh('rsync -ainc -@-1 --no-D --info=nonreg0 --delete src/ back/', cwd)).toBe('');
    expect(await kitesync('-ai S3/a/b/ back/')).toEqual(QUIET);
  });

  test('over a page of keys: an unchanged tree costs a listing, and deletions go in batches', async () => {
    const scene = await bucketScene({ ...many(1100, (at) => `src/d${at % 2}/${at}`), 'none/': {} });
    const { kitesync, requests, keys, put } = scene;
    await put('site-old/kept', 'kept');
    expect(await kitesync('-a src/ S3/site')).toEqual(QUIET);
    expect(await kitesync('-ai --delete src/ S3/site')).toEqual(QUIET);
    expect(requests.length).toBeLessThan(8);
    expect(await kitesync('-a src/d0/0 S3/site/one')).toEqual(QUIET);
    expect(count(requests, /list-type(?!.*max-keys)/)).toBe(0);
    expect(await kitesync('-a --delete none/ S3/site')).toEqual(QUIET);
    expect(requests.length).toBeLessThan(20);
    expect(await keys()).toEqual(['site-old/kept', 'site/']);
  });

  test('the top of a bucket is no change, though it keeps no attributes', async () => {
    const { kitesync } = await bucketScene({ 'src/': { mode: 0o700 }, 'src/top-file': 'x' });
    await kitesync('-a src/ s3://bucket');
    expect(await kitesync('-ai src/ s3://bucket')).toEqual(QUIET);
  });

  test("an older edit of the same size is sent, another writer's is noticed, and a damaged cache only costs time", async () => {
    const { cwd, env, kitesync, put, head } = await bucketScene({ 'src/a': 'aaa', 'src/b': 'bbb', 'src/c': 'ccc' });
    await kitesync('-a src/ S3');
    await put('b', 'BBB', { 'x-amz-meta-mtime': `${OLD + 5}` });
    await put('c', 'ccc', { 'x-amz-meta-mtime': `${OLD}`, 'x-amz-meta-mode': '100600', 'cache-control': 'no-store' });
    build(cwd, { 'src/a': { data: 'AAA', time: OLD - 100 } });
    expect((await kitesync('-rtpi src/ S3')).stdout).toBe('>f..t...... a\n>f..t...... b\n.f...p..... c\n');
    expect(await head('c')).toMatchObject({ 'cache-control': 'no-store', 'x-amz-meta-mode': '100644' });
    await sh(`find . -type f | xargs sed -i 's/${OLD}/${OLD + 1}/g'`, env.XDG_CACHE_HOME);
    expect(await kitesync('-rtpi src/ S3')).toEqual(QUIET);
  });

  test('rclone and kitesync read the times that the other wrote', async () => {
    const tree = { 'src/a b': { data: 'a', time: OLD + 0.5 }, 'src/d/early': { data: 'e', time: 5 } };
    const { cwd, prefix, kitesync, rclone } = await bucketScene(tree);
    await kitesync('-a src/ S3/ours/');
    expect((await rclone('copy', `s3:bucket/${prefix}/ours`, 'by-rclone')).code).toBe(0);
    expect((await rclone('copy', 'src', `s3:bucket/${prefix}/theirs`)).code).toBe(0);
    expect(await kitesync('-rtOi src/ S3/theirs/')).toEqual(QUIET);
    await kitesync('-a S3/theirs/ by-kitesync/');
    for (const copy of ['by-rclone', 'by-kitesync']) expect(await sh(`rsync -rtOinc -@-1 src/ ${copy}`, cwd)).toBe('');
  });

  test('a large file goes in parts and comes back by ranges, and is moved on the server', async () => {
    const { cwd, kitesync, requests, keys } = await bucketScene({ 'src/large': LARGE, 'none/': {} });
    expect(await kitesync('-a src/ S3/now/')).toEqual(QUIET);
    expect(count(requests, /partNumber/)).toBe(3);
    expect(await kitesync('-a --delete --backup-dir=../before none/ S3/now/')).toEqual(QUIET);
    expect(count(requests, /^GET .*large$|partNumber/)).toBe(0);
    expect(await kitesync('-a --remove-source-files S3/before/ S3/later/')).toEqual(QUIET);
    expect(count(requests, /partNumber/)).toBe(0);
    expect(await keys()).toEqual(['before/', 'later/', 'later/large', 'now/']);
    expect(await kitesync('-a S3/later/large back')).toEqual(QUIET);
    expect(await sh('rsync -ainc src/large back', cwd)).toBe('');
  });

  test('a file that is its own destination is not removed as a source', async () => {
    const { kitesync, put, keys } = await bucketScene();
    await put('only', 'copy');
    expect((await kitesync('-a --remove-source-files S3/only S3/')).code).toBe(23);
    expect(await keys()).toEqual(['only']);
  });

  test('a module serves a bucket to stock rsync', async () => {
    const { cwd, env, url, keys } = await bucketScene({ 'src/a': 'a', 'src/d/large': LARGE, 'src/l': { link: 'a' } });
    const config = `${AS_OURSELVES}[m]\nfs = ${url}/served\npath = /\nread only = no\n`;
    const daemon = await startDaemon(KITESYNC, config, { env: { ...env, TMPDIR: undefined } });
    onTestFinished(() => daemon.stop());
    const rsync = (...words) => run(RSYNC, words, { cwd });
    expect(await rsync('-a', 'src/', `${daemon.url}/m/`)).toEqual(QUIET);
    expect(await keys()).toEqual(['served/', 'served/a', 'served/d/', 'served/d/large', 'served/l']);
    expect(await rsync('-ai', '--delete', 'src/', `${daemon.url}/m/`)).toEqual(QUIET);
    expect(await rsync('-a', `${daemon.url}/m/`, 'back/')).toEqual(QUIET);
    expect(await sh('rsync -ainc --delete src/ back/', cwd)).toBe('');
  });

  test('--watch sends what changes', async () => {
    const { cwd, env, words, keys } = await bucketScene({ 'src/a': 'a', 'src/d/b': 'b' });
    const { child, finished } = start(KITESYNC, words('-a --delete --watch src/ S3'), { cwd, env });
    onTestFinished(() => void child.kill('SIGKILL'));
    await until(async () => (await keys()).includes('d/b'));
    await sh('echo c > src/d/c; rm src/a', cwd);
    await until(async () => `${await keys()}` === ',d/,d/b,d/c');
    child.kill('SIGINT');
    expect((await finished).stderr).not.toMatch(/store|internal/);
  });

  test('keys and the endpoint are found in a profile', async () => {
    const { cwd, env, kitesync, keys } = await bucketScene({ a: 'a' });
    const [id, secret] = [KEYS.accessKeyId, KEYS.secretAccessKey];
    writeFileSync(`${cwd}/config`, `[profile p]\nregion = us-east-1\nendpoint_url = ${env.AWS_ENDPOINT_URL}\n`);
    writeFileSync(`${cwd}/keys`, `[p]\naws_access_key_id = ${id}\naws_secret_access_key = ${secret}\n`);
    const bare = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
    expect(await kitesync('a S3/', bare)).toMatchObject({ code: 5, stderr: expect.stringContaining('AWS_PROFILE') });
    const files = { AWS_CONFIG_FILE: `${cwd}/config`, AWS_SHARED_CREDENTIALS_FILE: `${cwd}/keys` };
    // The profile's endpoint is only looked up, since a transfer that missed it would go to Amazon.
    const script = `import { findAccount } from '${new URL('../../../src/engine/stores/s3/account.ts', import.meta.url)}';
      const { endpoint, keys } = await findAccount();
      console.log(endpoint?.origin, (await keys()).accessKeyId);`;
    const asked = { ...env, ...bare, ...files, AWS_PROFILE: 'p', AWS_ENDPOINT_URL: undefined };
    const found = await run(process.execPath, ['--experimental-transform-types', '--input-type=module', '-e', script], {
      env: asked,
    });
    expect(found.stdout, found.stderr).toBe(`${env.AWS_ENDPOINT_URL} ${id}\n`);
    expect(await kitesync('a S3/', { ...bare, ...files, AWS_PROFILE: 'p' })).toEqual(QUIET);
    expect(await keys()).toContain('a');
  });
});
