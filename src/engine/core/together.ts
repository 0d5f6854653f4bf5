/** Waits for every task, so that each has cleaned up. The first failure stops the rest, and is the one thrown. */
export async function together(tasks: Promise<unknown>[], stop: (error: unknown) => void): Promise<void> {
  const failures: unknown[] = [];
  const watch = (error: unknown) => {
    failures.push(error);
    stop(failures[0]);
  };
  await Promise.all(tasks.map((task) => task.catch(watch)));
  if (failures.length > 0) throw failures[0];
}

/** Works on a few items at a time. The first failure stops it, and is thrown once the others have ended. */
export async function eachOf<T>(items: readonly T[], atOnce: number, work: (item: T) => Promise<void>): Promise<void> {
  let next = 0;
  const worker = async () => {
    while (next < items.length) await work(items[next++] as T);
  };
  await together(Array.from({ length: Math.min(atOnce, items.length) }, worker), () => {
    next = items.length;
  });
}
