// A place of its own in MinIO for each test, behind a relay that counts requests and can answer in MinIO's place.
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { basename } from 'node:path';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { Bucket, bodyOf } from '../../src/engine/stores/s3/bucket.ts';
import { environmentFor, findMinio, KEYS, NO_MINIO, startMinio } from './minio.js';
import { describeUnless } from './needs.js';
import { freePort, KITESYNC, run, sandbox } from './run.js';
import { build } from './tree.js';

export const minio = { port: 0, account: undefined, bucket: undefined };

export const describeWithMinio = (title, declare) =>
  describeUnless(!findMinio() && NO_MINIO)(title, () => {
    let server;
    beforeAll(async () => {
      server = await startMinio(sandbox(), await freePort());
      const endpoint = new URL(`http://127.0.0.1:${server.port}`);
      const account = { keys: async () => KEYS, region: 'us-east-1', endpoint, attempts: 8 };
      Object.assign(minio, { port: server.port, account, bucket: new Bucket('bucket', account) });
    });
    afterAll(() => server?.stop());
    declare();
  });

export const errorOf = (status, code, message = '') => ({
  status,
  body: `<?xml version="1.0"?>\n<Error><Code>${code}</Code><Message>${message}</Message></Error>`,
});

/**
 * `meddle` is given each request as `METHOD /path?query`, and its headers. It may return `{ status, body }`, 'cut',
 * 'stall', `{ cutAfter }` bytes of the answer, `{ edit }` for the answer's text, or `{ spoil: true }` for the request's.
 */
async function startS3Relay(relay) {
  const server = createServer((incoming, outgoing) => {
    const line = `${incoming.method} ${decodeURIComponent(incoming.url)}`;
    relay.requests.push(line);
    const verdict = relay.meddle?.(line, incoming.headers) || {};
    if (verdict === 'cut') return incoming.socket.destroy();
    if (verdict === 'stall') return undefined;
    if (verdict.status) return incoming.resume().on('end', () => outgoing.writeHead(verdict.status).end(verdict.body));
    const { method, url: path, headers } = incoming;
    const onward = request({ host: '127.0.0.1', port: minio.port, method, path, headers }, async (answer) => {
      if (!verdict.edit && !verdict.cutAfter) return answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
      const body = Buffer.concat(await answer.toArray());
      if (verdict.edit) return outgoing.writeHead(answer.statusCode).end(verdict.edit(`${body}`));
      outgoing.writeHead(answer.statusCode, answer.headers);
      return outgoing.write(body.subarray(0, verdict.cutAfter), () => incoming.socket.destroy());
    });
    if (verdict.spoil) incoming.once('data', (chunk) => chunk.fill(0, 0, 9));
    onward.on('error', () => incoming.socket.destroy());
    incoming.on('error', () => onward.destroy()).pipe(onward);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return server.address().port;
}

/** `url` and `prefix` name the test's place. In the words for `kitesync`, `S3` stands for `url`. */
export async function bucketScene(tree = {}) {
  const cwd = build(sandbox(), tree);
  const prefix = basename(cwd);
  const scene = { cwd, prefix, url: `s3://bucket/${prefix}`, requests: [], meddle: undefined };
  scene.env = { ...environmentFor(await startS3Relay(scene)), XDG_CACHE_HOME: sandbox(), TMPDIR: `${cwd}/absent` };
  scene.words = (words) => words.split(' ').map((word) => word.replace('S3', scene.url));
  scene.kitesync = (words, env) => {
    scene.requests.length = 0;
    return run(KITESYNC, scene.words(words), { cwd, env: { ...scene.env, ...env } });
  };
  scene.rclone = (...words) => run('rclone', words, { cwd, env: environmentFor(minio.port) });
  scene.put = (key, text, headers) =>
    minio.bucket.send({ method: 'PUT', key: `${prefix}/${key}`, body: bodyOf(text), headers });
  scene.head = async (key) => (await minio.bucket.send({ method: 'HEAD', key: `${prefix}/${key}` })).headers;
  const ask = async (query, answer, tag) => {
    const { xml } = await minio.bucket.send({ method: 'GET', query, answer });
    return [xml[tag] ?? []]
      .flat()
      .flatMap(({ Key }) => (Key.startsWith(`${prefix}/`) ? Key.slice(prefix.length + 1) : []));
  };
  scene.keys = async () => (await ask({ 'list-type': '2', prefix }, 'ListBucketResult', 'Contents')).sort();
  scene.uploads = () => ask({ uploads: '' }, 'ListMultipartUploadsResult', 'Upload');
  return scene;
}
