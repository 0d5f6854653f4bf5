import { hostname } from 'node:os';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { asSyncError, SyncError } from '../../engine/core/errors.ts';
import { runInternalTransfer } from '../../engine/session/internal-transfer.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { writeWhole } from '../../engine/storage/write-whole.ts';
import { withScratch } from '../../installer/scratch.ts';
import { labelOf } from '../formats/catalog.ts';
import { encode, FORMAT } from '../formats/document.ts';
import { type HostReport, STATE_SUFFIX, VERIFY_SUFFIX } from '../formats/report.ts';
import type { ManagedHost } from './managed-host.ts';
import { stepsBehind } from './operations.ts';

const TIMEOUT_SECONDS = 60;
const LONGEST_ERROR = 2000;
const LONGEST_NAME = 200;

/** A report that cannot be sent is a warning after a change or a failure, and otherwise the command's failure. */
export async function sendReport(host: ManagedHost, failure: unknown, runtime: Runtime): Promise<void> {
  const { options, emit, writes } = host.invocation;
  try {
    const { report: address, hostname = defaultName(host.root.path) } = host.subscription.reporting;
    if (!address || runtime.signal.aborted) return;
    // That some packages are sound says nothing of the drift in others.
    if (options.command === 'verify' && options.operands.length > 0 && host.driftedFiles === 0) return;
    const bytes = encode({ format: FORMAT, ...describe(host, failure) });
    const suffixes = options.command === 'verify' ? [VERIFY_SUFFIX] : [STATE_SUFFIX];
    // A repair that has run a script has put right what the last update failed at.
    if (options.repair && host.hasRunScripts) suffixes.push(STATE_SUFFIX);
    await withScratch(runtime.storage, runtime.env.TMPDIR ?? '/tmp', undefined, async (scratch) => {
      for (const suffix of suffixes) writeWhole(scratch, hostname + suffix, bytes, { mode: 0o644 });
      const files = suffixes.map((suffix) => `${scratch.path}/${hostname}${suffix}`);
      const destination = address.url.replace(/(?<![:/])$/, '/');
      const flags = ['--ignore-times', `--timeout=${TIMEOUT_SECONDS}`, ...address.options];
      await runInternalTransfer({ words: [...flags, '--', ...files, destination] }, runtime);
    });
  } catch (error) {
    const { exitCode, message: cause } = asSyncError(error);
    const message = `the report was not sent: ${cause}`;
    if (!writes && failure === undefined && options.report) throw new SyncError(exitCode, message);
    emit({ type: 'warning', message });
  }
}

/** Each root on a machine is a host of its own. */
function defaultName(root: ByteString): ByteString {
  const path = root === '/' ? '' : root.replaceAll('/', '+').slice(-LONGEST_NAME);
  return (fromText(hostname()) + path).replace(/[^\w.+-]|^\./g, '_');
}

function describe(host: ManagedHost, failure: unknown): HostReport {
  const { packages, pending = [] } = host.inventory;
  const report: HostReport = {
    at: Date.now(),
    packages: packages.map(({ release }) => labelOf(release)),
    behind: [],
    pending: pending.map(({ name, event }) => `${event} script of ${name}`),
    drift: host.driftedFiles,
  };
  let error = failure;
  try {
    report.profile = host.subscription.record.profile;
    report.behind = stepsBehind(host).map(([action, { release }]) => `${action} ${labelOf(release)}`);
  } catch (unmet) {
    error ??= unmet;
  }
  return error === undefined ? report : { ...report, error: asSyncError(error).message.slice(0, LONGEST_ERROR) };
}
