import { cached } from '../engine/core/once.ts';

const MEMORY_MILLISECONDS = 1000;

/** Remembers answers for a moment: a burst of clients asks the name service the same few slow questions. */
export function cacheBriefly<Key, Value>(ask: (key: Key) => Value): (key: Key) => Value {
  const answers = new Map<Key, Value>();
  return (key) => {
    if (answers.size === 0) setTimeout(() => answers.clear(), MEMORY_MILLISECONDS).unref();
    return cached(answers, key, () => ask(key));
  };
}
