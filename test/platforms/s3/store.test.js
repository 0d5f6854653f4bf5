import { basename } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { S3Store } from '../../../src/engine/stores/s3.ts';
import { describeWithMinio, minio } from '../../support/buckets.js';
import { sandbox } from '../../support/run.js';
import { storeContract } from '../../support/store-contract.js';
import { noise } from '../../support/tree.js';

function create(more) {
  const place = { bucket: 'bucket', prefix: `${basename(sandbox())}/`, create: true, ...more };
  return () => {
    const store = new S3Store(place, minio.account);
    onTestFinished(() => store.close());
    return store;
  };
}

describeWithMinio('the store contract: S3', () => {
  beforeAll(() => void vi.stubEnv('XDG_CACHE_HOME', sandbox()));
  storeContract(create);

  test('an object too large for one copy is moved in parts', async () => {
    const store = create({ largestSingleCopy: 1024 })();
    const content = noise(9 * 1024 * 1024);
    const entry = { path: '/a', mode: 0o100640, size: content.length, mtime: 5 };
    await store.put(entry, new Blob([content]).stream());
    await store.move(entry, '/b');
    const moved = await store.stat('/b');
    expect([await store.stat('/a'), moved]).toMatchObject([undefined, { ...entry, path: '/b' }]);
    expect((await buffer(store.read(moved))).equals(content)).toBe(true);
  });
});
