import type { ServeTransfer } from '../../daemon/worker/main.ts';
import { serveTransfer } from '../../daemon/worker/transfer.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit } from '../../engine/core/errors.ts';
import { tolerating } from '../../engine/storage/error.ts';
import { memoryRoot } from '../../engine/storage/memory.ts';
import { readWhole } from '../../engine/storage/read-whole.ts';
import type { Location } from '../../engine/storage/resolver.ts';
import type { Directory, File, OpenOptions, Stat } from '../../engine/storage/storage.ts';
import { DirectoryWrapper } from '../../engine/storage/wrapper.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { clientIn, decodeReport, MANIFEST, MAX_REPORT_BYTES, moduleOfDirectory, REPORT } from '../manifest.ts';
import { NOTICE_PREFIX, type RoundNotice } from './client-records.ts';
import { locateSource, ModuleTree } from './module-tree.ts';

const REQUEST = /^(m[0-9a-f]{0,8190})\/(.*)$/s;

/** Shows upgrade files under their SHA-256, beside whatever is in memory. */
class WithObjects extends DirectoryWrapper {
  constructor(
    real: Directory,
    private readonly locate: (sha256: string) => Location | undefined,
  ) {
    super(real);
  }

  openDirectory(name: ByteString): Directory {
    return new WithObjects(this.real.openDirectory(name), this.locate);
  }

  override stat(name: ByteString): Stat | undefined {
    const { directory = this.real, name: realName = name } = this.locate(name) ?? {};
    return directory.stat(realName);
  }

  override openFile(name: ByteString, options?: OpenOptions): File {
    const { directory = this.real, name: realName = name } = this.locate(name) ?? {};
    return directory.openFile(realName, options);
  }
}

/**
 * How a netkite worker serves. A client never sees the root, only a directory in memory for the module that it named:
 * it pulls the manifest or objects from there, or pushes a report of what it did.
 */
export function netkiteService(): ServeTransfer {
  let tree: ModuleTree | undefined;
  return async (socket, request, service) => {
    const { jail, signal } = service;
    tree ??= new ModuleTree(jail.root, new Pace(signal));
    const [, directoryName = 'm', wanted] = REQUEST.exec(request.paths[0] ?? '') ?? [];
    const module = moduleOfDirectory(directoryName);
    const address = request.client.a ?? '';
    const log = (code: number, state: string, text: ByteString) =>
      service.log(`${code} ${state} ${address} [${module}] ${text}`);
    const announce = (notice: RoundNotice) => service.log(NOTICE_PREFIX + JSON.stringify(notice));
    const isPull = request.options.includes('--sender');
    const checkedAt = Date.now();
    const resolved = !isPull ? undefined : await (wanted === MANIFEST ? tree.resolve(module) : tree.recall(module));

    const top = memoryRoot(2 * MAX_REPORT_BYTES);
    top.makeDirectory(directoryName, 0o755);
    const directory = top.openDirectory(directoryName);
    if (resolved && wanted === MANIFEST) {
      directory.createFile(MANIFEST, 0o600).adopt(resolved.encoded);
      for (const error of resolved.manifest.errors) log(1, 'error', error);
      for (const warning of resolved.manifest.warnings) log(0, 'warning', warning);
      const client = clientIn(request.options);
      const { module: path, revision = '', errors } = resolved.manifest;
      const offer = { path, revision, checkedAt, root: `${jail.root.stat('.')?.inode}` };
      if (client !== '') announce({ address, client, module, offer, error: errors[0] });
    }
    const cache = tree.directories();
    const locate = (name: ByteString) => {
      const source = name === '' ? undefined : resolved?.sources.get(name);
      return source === undefined ? undefined : locateSource(cache, source);
    };
    try {
      const root = new WithObjects(top, locate);
      const result = await serveTransfer(socket, request, {
        ...service,
        jail: { ...jail, root },
        log() {},
        shared: undefined,
      });
      const pushed = isPull ? undefined : tolerating(() => readWhole(directory.openFile(REPORT), MAX_REPORT_BYTES));
      if (pushed) {
        const { report, client, outcome } = decodeReport(pushed);
        for (const [action, source] of report) log(0, action, source);
        // An old client reports only a round that changed something and succeeded.
        const implied = { task: 'upgrade', exitCode: 0, changes: report.length, revision: '', detail: '' } as const;
        if (outcome || !client) announce({ address, client: client || undefined, module, outcome: outcome ?? implied });
      }
      if (result.exitCode !== Exit.ok) log(result.exitCode, 'error', 'the transfer failed');
      return result;
    } finally {
      cache.close();
    }
  };
}
