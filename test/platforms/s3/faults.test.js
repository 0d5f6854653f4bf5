import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bucketScene, describeWithMinio, errorOf } from '../../support/buckets.js';
import { KEYS } from '../../support/minio.js';
import { KITESYNC, sh, start, until } from '../../support/run.js';
import { names, noise, read } from '../../support/tree.js';

const QUIET = { code: 0, stdout: '', stderr: '' };
const LARGE = noise(17 * 1024 * 1024);
const FEW_TRIES = { AWS_MAX_ATTEMPTS: '2' };
const failed = (code, pattern) => ({ code, stderr: expect.stringMatching(pattern) });
const on = (pattern, verdict) => (line) => pattern.test(line) && verdict;

/** Gives the first request that matches each pattern its verdict. */
const onceEach = (rules) => (line, headers) => {
  const at = rules.findIndex(([pattern]) => pattern.test(`${line} ${headers.range ?? ''}`));
  return at >= 0 && rules.splice(at, 1)[0][1];
};

describeWithMinio('a service that fails', () => {
  test('throttling, cuts, damage on the way and an error inside a 200 are tried again', async () => {
    const scene = await bucketScene({ 'src/large': LARGE, 'src/small': 'some small content', 'src/other': 'o' });
    const rules = [
      [/list-type/, errorOf(503, 'SlowDown')],
      [/list-type/, { cutAfter: 100 }],
      [/PUT .*small/, { spoil: true }],
      [/PUT .*other/, errorOf(429, 'TooManyRequests')],
      [/partNumber=1/, 'cut'],
      [/partNumber=2/, { spoil: true }],
      [/POST .*uploadId/, errorOf(200, 'InternalError')],
      [/POST .*uploadId/, { status: 200, body: '   ' }],
      [/GET .*large bytes=0-/, { cutAfter: 1_000_000 }],
      [/GET .*large bytes=16777216-/, { cutAfter: 5 }],
      [/GET .*small/, { cutAfter: 4 }],
    ];
    scene.meddle = onceEach(rules);
    expect(await scene.kitesync('-a src/ S3')).toEqual(QUIET);
    expect(await scene.kitesync('-a S3/ back')).toEqual(QUIET);
    expect([await sh('rsync -ainc src/ back', scene.cwd), rules]).toEqual(['', []]);
  });

  test.each([
    ['a refused part', on(/partNumber=2/, errorOf(403, 'AccessDenied')), failed(23, /large.*Permission denied/)],
    ['a link that stays cut', on(/partNumber=2/, 'cut'), failed(10, /s3:\/\/bucket at 127/)],
    ['an error inside a 200', on(/POST .*uploadId/, errorOf(200, 'InvalidPart')), failed(23, /InvalidPart/)],
  ])('%s leaves no parts, and the old object', async (_, meddle, result) => {
    const scene = Object.assign(await bucketScene({ large: LARGE }), { meddle });
    await scene.put('large', 'old');
    expect(await scene.kitesync('-aP --remove-source-files large S3/', FEW_TRIES)).toMatchObject(result);
    expect([await scene.uploads(), (await scene.head('large'))['content-length']]).toEqual([[], '3']);
    expect(existsSync(`${scene.cwd}/large`)).toBe(true);
  });

  test('a run that is stopped leaves no parts', async () => {
    const scene = Object.assign(await bucketScene({ large: LARGE }), { meddle: on(/partNumber=2/, 'stall') });
    const { child, finished } = start(KITESYNC, scene.words('-aP large S3/'), scene);
    await until(() => scene.requests.some((line) => line.includes('partNumber=2')));
    expect(await scene.uploads()).toEqual(['large']);
    child.kill('SIGINT');
    expect([(await finished).code, await scene.uploads(), await scene.keys()]).toEqual([20, [], ['']]);
  });

  test('--retry outlasts a service that is down', async () => {
    const scene = await bucketScene({ a: 'a' });
    scene.meddle = () => scene.requests.length <= 2 && 'cut';
    expect(await scene.kitesync('--retry=1 a S3/', FEW_TRIES)).toMatchObject(failed(0, /retry 1 of 1/));
    expect(await scene.keys()).toContain('a');
  });

  test("each key's own error in a batch is read", async () => {
    const scene = await bucketScene({ 'none/': {} });
    for (const key of ['a', 'b', 'c']) await scene.put(key, key);
    const error = (key, code) => `<Error><Key>${scene.prefix}/${key}</Key><Code>${code}</Code></Error>`;
    const body = `<DeleteResult>${error('a', 'AccessDenied')}${error('b', 'InternalError')}</DeleteResult>`;
    scene.meddle = on(/\?delete/, { status: 200, body });
    const result = await scene.kitesync('-ri --delete none/ S3');
    expect(result).toMatchObject({ ...failed(23, /unlink\(a\).*denied/), stdout: '*deleting   c\n*deleting   b\n' });
    expect(await scene.keys()).toEqual(['a']);
  });

  test('a source that is missing, or whose listing fails half-way, deletes nothing', async () => {
    const scene = await bucketScene({ 'dst/extra': 'extra' });
    await scene.put('a', 'a');
    const pull = (source = 'S3/') => scene.kitesync(`-a --delete ${source} dst`, FEW_TRIES);
    expect(await pull('s3://absent/')).toMatchObject(failed(3, /s3:\/\/absent: there is no such bucket/));
    expect(await pull('S3/absent/')).toMatchObject(failed(23, /No such file/));
    const goingOn = (more) => ({ edit: (text) => text.replace('false</IsTruncated>', `true</IsTruncated>${more}`) });
    const toNextPage = goingOn('<NextContinuationToken>t</NextContinuationToken>');
    for (const [first, second, code] of [
      [toNextPage, errorOf(403, 'AccessDenied'), 23],
      [toNextPage, errorOf(404, 'NoSuchKey'), 11],
      [toNextPage, { status: 200, body: '<html>Please log in</html>' }, 10],
      [goingOn(''), undefined, 11],
    ]) {
      scene.meddle = (line) => /list-type(?!.*max-keys)/.test(line) && (line.includes('token') ? second : first);
      expect((await pull()).code).toBe(code);
    }
    expect(read(scene.cwd, 'dst/extra')).toBe('extra');
  });

  test('a key that is no path is refused by name, and the rest arrive', async () => {
    const scene = await bucketScene();
    await scene.put('good', 'good');
    const odd = ['../x', 'a//b', './y', 'good/../../z', '/root'];
    const listed = (key) =>
      `<Contents><Key>${scene.prefix}/${key}</Key><Size>1</Size><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>`;
    await scene.put('other', 'other');
    const edit = (text) => text.replace('<Contents>', `${odd.map(listed).join('')}<Contents>`);
    scene.meddle = on(/list-type(?!.*max-keys)/, { edit });
    const { code, stderr } = await scene.kitesync('-a S3/ dst');
    for (const key of [...odd, 'good']) expect(stderr).toContain(`refused the key "${scene.prefix}/${key}"`);
    expect([code, await sh('find . -type f', scene.cwd)]).toEqual([23, './dst/other\n']);
  });

  test('an archived object fails alone, and needs no reading to be found unchanged', async () => {
    const scene = await bucketScene({ 'src/cold': 'cold', 'src/warm': 'warm' });
    await scene.kitesync('-a src/ S3');
    scene.meddle = on(/GET .*cold$/, errorOf(403, 'InvalidObjectState'));
    expect(await scene.kitesync('-a S3/ dst')).toMatchObject(failed(23, /cold.*archived; restore it/));
    expect(names(scene.cwd, 'dst')).toEqual(['warm']);
    expect(await scene.kitesync('-ai src/ S3', { XDG_CACHE_HOME: '' })).toEqual(QUIET);
  });

  test('keys that may touch only one prefix are enough', async () => {
    const scene = await bucketScene({ 'src/a': 'a' });
    scene.meddle = (line) => !line.includes('/mine/site/') && errorOf(403, 'AccessDenied');
    expect(await scene.kitesync('-a --delete src/ S3/mine/site/')).toEqual(QUIET);
    expect(await scene.kitesync('-a S3/mine/site/ back')).toEqual(QUIET);
    expect(names(scene.cwd, 'back')).toEqual(['a']);
  });

  test('no key appears in a message', async () => {
    const scene = await bucketScene({ a: 'a' });
    const wrong = await scene.kitesync('a S3/', { AWS_SECRET_ACCESS_KEY: 'wrong' });
    scene.meddle = () => errorOf(403, 'InvalidAccessKeyId', `${KEYS.accessKeyId} ${KEYS.secretAccessKey}`);
    const quoted = await scene.kitesync('a S3/');
    const typed = await scene.kitesync(`a s3://${KEYS.accessKeyId}:${KEYS.secretAccessKey}@bucket/`);
    expect([wrong, quoted, typed]).toMatchObject([failed(5, /Signature/), failed(5, /KeyId/), failed(1, /ENDPOINT/)]);
    for (const key of Object.values(KEYS)) expect(quoted.stderr + typed.stderr).not.toContain(key);
  });
});
