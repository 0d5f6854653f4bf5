import { type Bucket, bodyOf } from './bucket.ts';
import { Setback } from './failures.ts';
import { allIn, element, textIn } from './xml.ts';

export const KEYS_PER_BATCH = 1000;
/** XML cannot carry these, or its readers change them. */
const UNFIT_FOR_XML = /[\p{Cc}\u2028\ufffe\uffff]|^\s|\s$/u;

interface Removal {
  readonly key: string;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/** Makes one request of the removals that are asked for together. */
export function removerFor(bucket: Bucket): (key: string) => Promise<void> {
  const asked: Removal[] = [];
  return (key) => {
    if (UNFIT_FOR_XML.test(key)) return removeAlone(key);
    return new Promise((resolve, reject) => asked.push({ key, resolve, reject }) === 1 && setImmediate(sendAll));
  };

  function sendAll(): void {
    while (asked.length > 0) {
      const batch = asked.splice(0, KEYS_PER_BATCH);
      send(batch).catch((error) => {
        for (const { reject } of batch) reject(error);
      });
    }
  }

  async function removeAlone(key: string): Promise<void> {
    await bucket.send({ method: 'DELETE', key });
  }

  /** A key counts as gone only if the answer says so. */
  async function send(batch: readonly Removal[]): Promise<void> {
    const keys = batch.map(({ key }) => `<Object>${element('Key', key)}</Object>`);
    const body = bodyOf(`<Delete>${keys.join('')}</Delete>`);
    const request = { method: 'POST', query: { delete: '' }, body, answer: 'DeleteResult' } as const;
    const xml = batch.length > 1 ? (await bucket.send(request)).xml : {};
    const deleted = new Set(allIn(xml, 'Deleted').map((each) => textIn(each, 'Key')));
    const errors = new Map(allIn(xml, 'Error').map((each) => [textIn(each, 'Key'), each]));
    for (const { key, resolve, reject } of batch) {
      const error = errors.get(key);
      const failure = error && (await bucket.failureIn(error, 200, { key }));
      if (failure && !(failure instanceof Setback)) reject(failure);
      else if (!failure && deleted.has(key)) resolve();
      else removeAlone(key).then(resolve, reject);
    }
  }
}
