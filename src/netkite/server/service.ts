import type { ServeTransfer } from '../../daemon/worker/main.ts';
import { serveTransfer } from '../../daemon/worker/transfer.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit } from '../../engine/core/errors.ts';
import { tolerating } from '../../engine/storage/error.ts';
import { memoryRoot } from '../../engine/storage/memory.ts';
import { readWhole } from '../../engine/storage/read-whole.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { clientIn, decodeReport, MANIFEST, MAX_REPORT_BYTES, moduleOfDirectory, REPORT } from '../manifest.ts';
import { NOTICE_PREFIX, type RoundNotice } from './client-records.ts';
import { ModuleTree } from './module-tree.ts';
import { ServedFiles } from './served-files.ts';

const REQUEST = /^(m[0-9a-f]{0,8190})\/(.*)$/s;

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
    try {
      const root = new ServedFiles(top, resolved, cache);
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
