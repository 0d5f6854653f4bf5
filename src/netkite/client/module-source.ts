import { hostname } from 'node:os';
import { runInternalTransfer } from '../../client/internal-transfer.ts';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { ProtocolError } from '../../engine/core/errors.ts';
import { joinPath, partsOf } from '../../engine/core/path.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { memoryStorage } from '../../engine/storage/backends/memory.ts';
import { readWhole } from '../../engine/storage/files/read-whole.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import type { ObjectSource } from '../../installer/fetch.ts';
import type { NetkiteConfig } from '../config.ts';
import { DAEMON_MODULE } from '../hello.ts';
import {
  directoryFor,
  encode,
  MANIFEST,
  MAX_CLIENT_NAME,
  MAX_MANIFEST_BYTES,
  MAX_REPORT_BYTES,
  REPORT,
  type RoundOutcome,
  type RoundReport,
} from '../manifest.ts';
import type { RoundContext } from './events.ts';
import { type Introduction, ServerGuard } from './guard.ts';
import type { LastRound } from './history.ts';

const URGENT_SECONDS = 4;

/** The server, as a client reaches it. */
export class ModuleSource implements ObjectSource {
  readonly url: ByteString;
  readonly options: readonly ByteString[];
  readonly runtime: Runtime;
  readonly where: Required<LastRound['server']>;

  constructor(context: RoundContext, server: LastRound['server'], introduction?: Introduction) {
    const { config, runtime } = context;
    const { address, port, module, client = clientName(config) } = server;
    this.where = { address, port, module, client };
    const [user, passwordFile, timeout] = [config.get('user'), config.get('password_file'), config.get('timeout')];
    const host = `${user && `${user}@`}${address.includes(':') ? `[${address}]` : address}:${port}`;
    this.url = `rsync://${host}/${DAEMON_MODULE}/${directoryFor(module)}/`;
    this.options = [
      '-z',
      `--timeout=${timeout}`,
      `--contimeout=${timeout}`,
      ...(passwordFile ? [`--password-file=${passwordFile}`] : []),
    ];
    const tls = {
      RSYNC_SSL_CA_CERT: config.get('tls_ca'),
      RSYNC_SSL_CERT: config.get('tls_certificate'),
      RSYNC_SSL_KEY: config.get('tls_key'),
    };
    const { RSYNC_PASSWORD, RSYNC_PROXY } = runtime.env;
    const daemonGuard = new ServerGuard(context, this.where, introduction);
    // Nothing else that is set for rsync is meant for us, and no one is there to type a password.
    this.runtime = { ...runtime, env: { RSYNC_PASSWORD, RSYNC_PROXY, ...tls }, askPassword: undefined, daemonGuard };
  }

  nameOf(sha256: string): ByteString {
    return sha256;
  }

  /** Brings the copy in `directory` up to date, and says whether it changed. `onAsked` is told once the server is at work. */
  async fetchManifest(directory: Directory, name: ByteString, onAsked: () => void, runtime = this.runtime) {
    const words = [...this.options, '--checksum', '--', this.url + MANIFEST, joinPath(directory.path, name)];
    const settings = { strictSizes: true, maxSize: MAX_MANIFEST_BYTES };
    const { filesTransferred, totalSize, listed } = await runInternalTransfer(
      { words, settings, onEvent: ({ type }) => type === 'requested' && onAsked() },
      runtime,
    );
    if (totalSize > MAX_MANIFEST_BYTES || listed.file !== 1)
      throw new ProtocolError(`the server sent no manifest, or one over ${MAX_MANIFEST_BYTES} bytes`);
    return filesTransferred > 0;
  }

  /** For a dry run, which has nowhere to keep it. */
  async readManifest(): Promise<Buffer> {
    const { top, runtime } = this.inMemory(this.runtime.signal);
    await this.fetchManifest(top, MANIFEST, () => {}, runtime);
    return readWhole(top.openFile(MANIFEST), MAX_MANIFEST_BYTES);
  }

  /** It is sent from memory, since a full disk is worth reporting. A long one goes in parts. */
  async sendReport(report: RoundReport['report'], outcome?: RoundOutcome): Promise<void> {
    const bytes = encode({ report, ...(outcome && { outcome }) });
    if (bytes.length > MAX_REPORT_BYTES) {
      await this.sendReport(report.slice(0, report.length >> 1));
      return this.sendReport(report.slice(report.length >> 1), outcome);
    }
    // Neither a client that is being stopped nor a rollback should wait long for a server.
    const isUrgent = this.runtime.signal.aborted || outcome?.task === 'rollback';
    const { top, runtime } = this.inMemory(
      this.runtime.signal.aborted ? new AbortController().signal : this.runtime.signal,
    );
    writeWhole(top, REPORT, bytes);
    const haste = isUrgent ? [`--timeout=${URGENT_SECONDS}`, `--contimeout=${URGENT_SECONDS}`] : [];
    await runInternalTransfer({ words: [...this.options, ...haste, '--', `/${REPORT}`, this.url] }, runtime);
  }

  private inMemory(signal: AbortSignal): { top: Directory; runtime: Runtime } {
    const files = memoryStorage();
    return { top: files.openRoot(), runtime: { ...this.runtime, files, signal } };
  }
}

/** The host's name, with the root if that is not the host's own. */
export function clientName(config: NetkiteConfig): ByteString {
  const root = config.get('dest_root');
  const name =
    fromText(hostname()) + (partsOf(root).length === 0 && root.startsWith('/') ? '' : `:${absolutePath(root)}`);
  return config.get('client_name') || name.slice(0, MAX_CLIENT_NAME);
}
