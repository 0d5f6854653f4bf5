import { lstatSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, vi } from 'vitest';
import { LIBRARY, RSYNC, run, sandbox, start, until } from './run.js';
import { read, snapshot } from './tree.js';

/** Only a watch that has fallen behind takes this long. */
const PATIENCE_MILLISECONDS = 60_000;

/** With each time to the second, even a recent one. */
function stateOf(root) {
  const lines = Object.entries(snapshot(root));
  const secondOf = (path) => Math.floor(lstatSync(Buffer.from(`${root}/${path}`, 'latin1')).mtimeMs / 1000);
  return Object.fromEntries(lines.map(([path, facts]) => [path, facts.split(' ').with(2, secondOf(path)).join(' ')]));
}

/** Waits until `get` gives `expected`. It may throw in the meantime. */
export const reaches = (get, expected, message) =>
  expect.poll(get, { interval: 20, timeout: PATIENCE_MILLISECONDS, message }).toEqual(expected);

export const arrives = (cwd, path, content) => reaches(() => read(cwd, path), content);

/** Waits until `dst` is what rsync makes of `src/` with these options. */
export async function matchesPlainRun(cwd, words, message) {
  const copy = sandbox();
  expect(await run(RSYNC, [...words, 'src/', copy], { cwd })).toMatchObject({ code: 0 });
  await reaches(() => stateOf(`${cwd}/dst`), stateOf(copy), message);
}

/** Gives a function that puts forward the clock of the watches in this process. They notice at their next event. */
export function hastened() {
  const { uptime } = process;
  let skipped = 0;
  const spy = vi.spyOn(process, 'uptime').mockImplementation(() => uptime() + skipped);
  onTestFinished(() => spy.mockRestore());
  return (seconds) => {
    skipped += seconds;
  };
}

/** A program that runs for the length of one test. */
export function command(program, args, options) {
  const started = start(program, args, options);
  onTestFinished(() => started.child.kill() && started.finished);
  const says = (stream, pattern) => reaches(() => started.output[stream], expect.stringMatching(pattern));
  return { ...started, says };
}

/** The library's watch, in this process, for the length of one test. Resolves after its first pass. */
export async function watching(sources, destination, options) {
  const { watch } = await import(LIBRARY);
  const controller = new AbortController();
  const events = [];
  const onEvent = (event) => events.push(event);
  const env = { ...process.env, XDG_STATE_HOME: `${process.env.TEST_ROOT}/state` };
  const ended = watch(sources, destination, { watchDelay: 0.01, env, ...options, onEvent, signal: controller.signal });
  const stop = () => {
    controller.abort();
    return ended;
  };
  onTestFinished(() => stop().catch(() => {}));
  const batches = () => events.filter(({ type }) => type === 'batch');
  const warnings = () => events.flatMap(({ type, message }) => (type === 'warning' ? message : []));
  await Promise.race([ended, until(() => batches().length > 0 || controller.signal.aborted)]);
  return {
    events,
    batches,
    warnings,
    stop,
    ended,
    warns: (pattern) => reaches(() => warnings().join('\n'), expect.stringMatching(pattern)),
    /** Resolves once nothing has happened for a while. A batch goes on after its files have arrived. */
    async rests() {
      const isSending = () => ['change', 'progress'].includes(events.at(-1).type);
      for (let count = -1; count !== events.length || isSending(); await setTimeout(150)) count = events.length;
    },
  };
}
