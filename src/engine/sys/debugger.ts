// On SIGUSR1 Node opens a debugger's port, through which any local user could run code as this process.

/** Node's option for a process that still takes SIGUSR1: nothing can listen on a multicast address. */
export const NO_DEBUGGER_PORT = '--inspect-port=[ff00::]:0';

/** Options for a Node that has no use for SIGUSR1. `--disable-sigusr1` leaves the signal blocked for good. */
export function withoutDebugger(): string[] {
  return process.allowedNodeEnvironmentFlags.has('--disable-sigusr1') ? ['--disable-sigusr1'] : [NO_DEBUGGER_PORT];
}

/** Gives SIGUSR1 its usual effect, and closes a port that one has opened while Node started. */
export function disableDebugger(): void {
  const nothing = () => {};
  // Removing the last listener restores the system's default, not Node's handler.
  process.on('SIGUSR1', nothing).off('SIGUSR1', nothing);
  const options = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (!process.features.inspector || /--inspect(?![-_]p)/.test(options)) return;
  // What `inspector.close` calls; loading that module would slow every start.
  const close = () => (process as { _debugEnd?(): void })._debugEnd?.();
  close();
  // Node opens the port by way of another thread, which may not have run yet.
  for (const milliseconds of [10, 1000]) setTimeout(close, milliseconds).unref();
}
