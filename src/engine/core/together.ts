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
