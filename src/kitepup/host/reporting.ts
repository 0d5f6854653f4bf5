import { hostname } from 'node:os';
import { runInternalTransfer } from '../../client/internal-transfer.ts';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { asSyncError, SyncError } from '../../engine/core/errors.ts';
import { memoryStorage } from '../../engine/storage/backends/memory.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import { labelOf } from '../formats/catalog.ts';
import { encodeDocument } from '../formats/document.ts';
import { type HostReport, STATE_SUFFIX, VERIFY_SUFFIX } from '../formats/report.ts';
import type { ManagedHost } from './managed-host.ts';
import { dueScripts, stepsBehind } from './operations.ts';

const TIMEOUT_SECONDS = 60;
const LONGEST_ERROR = 2000;
const LONGEST_NAME = 200;

/** A report that cannot be sent is a warning after a change or a failure, and otherwise the command's failure. */
export async function sendReport(host: ManagedHost, failure: unknown): Promise<void> {
  const { options, warn, writes, unrestricted: runtime } = host.invocation;
  try {
    const { report: address, hostname = defaultName(host.root.path) } = host.subscription.reporting;
    if (!address || options.dryRun || runtime.signal.aborted) return;
    // That some packages are sound says nothing of the drift in others.
    if (options.command === 'verify' && options.operands.length > 0 && host.driftedFiles === 0) return;
    const bytes = encodeDocument(describe(host, failure ?? host.unanswered));
    const suffixes = options.command === 'verify' ? [VERIFY_SUFFIX] : [STATE_SUFFIX];
    // A repair that has run a script has put right what the last update failed at.
    if (options.repair && host.hasRunScripts) suffixes.push(STATE_SUFFIX);
    // From memory, since a host whose disk is full has most to say.
    const files = memoryStorage();
    for (const suffix of suffixes) writeWhole(files.openRoot(), hostname + suffix, bytes, { mode: 0o644 });
    const paths = suffixes.map((suffix) => `/${hostname}${suffix}`);
    const destination = address.url.replace(/(?<![:/])$/, '/');
    const flags = ['--ignore-times', `--timeout=${TIMEOUT_SECONDS}`, ...address.options];
    const words = [...flags, '--', ...paths, destination];
    await runInternalTransfer({ words }, { ...runtime, files, farFiles: runtime.storage });
  } catch (error) {
    const { exitCode, message: cause } = asSyncError(error);
    const message = `the report was not sent: ${cause}`;
    if (!writes && failure === undefined && options.report) throw new SyncError(exitCode, message);
    warn(message);
  }
}

/** Each root on a machine is a host of its own. */
function defaultName(root: ByteString): ByteString {
  const path = root === '/' ? '' : root.replaceAll('/', '+').slice(-LONGEST_NAME);
  return (fromText(hostname()) + path).replace(/[^\w.+-]|^\./g, '_');
}

function describe(host: ManagedHost, failure: unknown): HostReport {
  const { packages, revision } = host.inventory;
  const report: HostReport = {
    at: Date.now(),
    revision,
    packages: packages.map(({ release }) => labelOf(release)),
    behind: [],
    pending: host.hasOpenJournal ? ['a change that is under way or was cut short'] : [],
    drift: host.driftedFiles,
  };
  let error = failure;
  try {
    report.pending.push(...dueScripts(host).map(({ name, event }) => `${event} script of ${name}`));
    report.profile = host.subscription.record.profile;
    report.behind = stepsBehind(host).map(([action, { release }]) => `${action} ${labelOf(release)}`);
  } catch (unmet) {
    error ??= unmet;
  }
  return error === undefined ? report : { ...report, error: asSyncError(error).message.slice(0, LONGEST_ERROR) };
}
