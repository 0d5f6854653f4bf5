import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { Connection } from '../../../src/engine/transfer/connection/connection.ts';

/** Node closes a child's standard input as soon as the child exits, which may be before its last words are read. */
async function afterPeerLeft() {
  const link = { input: new PassThrough(), output: new PassThrough().resume() };
  const connection = new Connection(link, new AbortController().signal);
  connection.writer.int32(1);
  await connection.drain();
  await once(link.output.destroy(), 'close');
  return connection;
}

test('a peer that took everything may leave before we have finished', async () => {
  await expect((await afterPeerLeft()).drain()).resolves.toBeUndefined();
});

test('what is written after the peer has left is an error', async () => {
  const connection = await afterPeerLeft();
  connection.writer.int32(2);
  await expect(connection.drain()).rejects.toMatchObject({ exitCode: 12 });
});
