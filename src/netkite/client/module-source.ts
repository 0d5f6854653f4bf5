import type { ByteString } from '../../engine/core/bytes.ts';
import { ProtocolError } from '../../engine/core/errors.ts';
import { joinPath } from '../../engine/core/path.ts';
import { runInternalTransfer } from '../../engine/session/internal-transfer.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { readWhole } from '../../engine/storage/read-whole.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { writeWhole } from '../../engine/storage/write-whole.ts';
import type { ObjectSource } from '../../installer/fetch.ts';
import type { NetkiteConfig } from '../config.ts';
import {
  DAEMON_MODULE,
  directoryFor,
  encode,
  MANIFEST,
  MAX_MANIFEST_BYTES,
  MAX_REPORT_BYTES,
  REPORT,
  type RoundReport,
} from '../manifest.ts';

/** The server, as a client reaches it. */
export class ModuleSource implements ObjectSource {
  readonly url: ByteString;
  readonly options: readonly ByteString[];
  readonly runtime: Runtime;

  constructor(config: NetkiteConfig, runtime: Runtime) {
    const [address, user] = [config.get('address'), config.get('user')];
    const [passwordFile, timeout] = [config.get('password_file'), config.get('timeout')];
    const isSecure = config.get('tls') || config.get('tls_ca') !== '';
    const where = `${user && `${user}@`}${address.includes(':') ? `[${address}]` : address}:${config.get('port')}`;
    this.url = `rsync${isSecure ? 's' : ''}://${where}/${DAEMON_MODULE}/${directoryFor(config.get('module'))}/`;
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
    // Nothing else that is set for rsync is meant for us, and no one is there to type a password.
    this.runtime = { ...runtime, env: { RSYNC_PASSWORD, RSYNC_PROXY, ...tls }, askPassword: undefined };
  }

  nameOf(sha256: string): ByteString {
    return sha256;
  }

  /** Brings the copy in `directory` up to date, and says whether it changed. `onAsked` is told once the server is at work. */
  async fetchManifest(directory: Directory, onAsked: () => void): Promise<boolean> {
    const words = [...this.options, '--checksum', '--', this.url + MANIFEST, joinPath(directory.path, MANIFEST)];
    const settings = { strictSizes: true, maxSize: MAX_MANIFEST_BYTES };
    const { filesTransferred, totalSize, listed } = await runInternalTransfer(
      { words, settings, onEvent: ({ type }) => type === 'requested' && onAsked() },
      this.runtime,
    );
    if (totalSize > MAX_MANIFEST_BYTES || listed.file !== 1)
      throw new ProtocolError(`the server sent no manifest, or one over ${MAX_MANIFEST_BYTES} bytes`);
    return filesTransferred > 0;
  }

  /** A long one goes in parts. */
  async sendReport(report: RoundReport, scratch: Directory): Promise<void> {
    const bytes = encode({ report });
    if (bytes.length > MAX_REPORT_BYTES) {
      for (const half of [report.slice(0, report.length >> 1), report.slice(report.length >> 1)])
        await this.sendReport(half, scratch);
      return;
    }
    writeWhole(scratch, REPORT, bytes);
    await runInternalTransfer(
      { words: [...this.options, '--', joinPath(scratch.path, REPORT), this.url] },
      this.runtime,
    );
  }
}

export function readManifestFile(directory: Directory): Buffer {
  return readWhole(directory.openFile(MANIFEST), MAX_MANIFEST_BYTES);
}
