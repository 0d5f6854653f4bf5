const MEMORY_MILLISECONDS = 1000;

/** Remembers answers for a moment: a burst of clients asks the name service the same few slow questions. */
export function cacheBriefly<Key, Value>(ask: (key: Key) => Value): (key: Key) => Value {
  const answers = new Map<Key, { value: Value }>();
  return (key) => {
    if (answers.size === 0) setTimeout(() => answers.clear(), MEMORY_MILLISECONDS).unref();
    const answer = answers.get(key) ?? { value: ask(key) };
    answers.set(key, answer);
    return answer.value;
  };
}
