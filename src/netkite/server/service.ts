import type { ServeTransfer } from '../../daemon/worker/main.ts';
import { serveTransfer } from '../../daemon/worker/transfer.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { Exit } from '../../engine/core/errors.ts';
import { memoryRoot } from '../../engine/storage/backends/memory.ts';
import { readIfPresent } from '../../engine/storage/files/read-whole.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { howToJoin } from '../hello.ts';
import { decodeReport, encode, MANIFEST, MAX_REPORT_BYTES, moduleOfDirectory, REPORT } from '../manifest.ts';
import { NOTICE_PREFIX, type RoundNotice } from './client-records.ts';
import type { Visitor } from './gate.ts';
import { ModuleFiles } from './module-files.ts';
import { ModuleTree, type ResolvedModule } from './module-tree.ts';
import { ServedFiles } from './served-files.ts';

const REQUEST = /^(m[0-9a-f]{0,8190})\/(.*)$/s;

/**
 * How a netkite worker serves. A client never sees the root, only a directory in memory for the module that it named:
 * it pulls the manifest or objects from there, or pushes a report of what it did.
 */
export function netkiteService(): ServeTransfer {
  let tree: ModuleTree | undefined;
  const stamps = new WeakMap<ResolvedModule, string | undefined>();
  return async (socket, request, service) => {
    const { jail, signal } = service;
    const pace = new Pace(signal);
    tree ??= new ModuleTree(jail.root, pace);
    const { name: client, member, isGuest, dryRun }: Visitor = JSON.parse(request.pass ?? '');
    const [, directoryName = 'm', wanted] = REQUEST.exec(request.paths[0] ?? '') ?? [];
    const module = moduleOfDirectory(directoryName);
    const address = request.client.a ?? '';
    const log = (code: number, state: string, text: ByteString) =>
      service.log(`${code} ${state} ${address} [${module}] ${text}`);
    const announce = (notice: RoundNotice) => dryRun || service.log(NOTICE_PREFIX + JSON.stringify(notice));
    const isPull = request.options.includes('--sender');
    const checkedAt = Date.now();
    let resolved = !isPull ? undefined : await (wanted === MANIFEST ? tree.resolve(module) : tree.recall(module));

    const top = memoryRoot(2 * MAX_REPORT_BYTES);
    top.makeDirectory(directoryName, 0o755);
    const directory = top.openDirectory(directoryName);
    return closing(tree.directories(), async (cache) => {
      if (resolved && wanted === MANIFEST) {
        const { module: path, trees = [] } = resolved.manifest;
        const files = path === undefined ? undefined : new ModuleFiles(cache, pace, path);
        const closed = isGuest ? await files?.findPrivate(new Set(trees.map(({ source }) => source))) : undefined;
        if (closed !== undefined) resolved = withheld(resolved, closed);
        else if (!stamps.get(resolved)) stamps.set(resolved, await files?.stamp(checkedAt));
        const { revision = '', errors, warnings } = resolved.manifest;
        directory.createFile(MANIFEST, 0o600).adopt(resolved.encoded);
        for (const error of errors) log(1, 'error', error);
        for (const warning of warnings) log(0, 'warning', warning);
        const offer = { path, revision, stamp: stamps.get(resolved) };
        announce({ address, client, member, module, offer, error: errors[0] });
      }
      const root = new ServedFiles(top, resolved, cache, isGuest);
      const result = await serveTransfer(socket, request, {
        ...service,
        jail: { ...jail, root },
        log() {},
        shared: undefined,
      });
      const pushed = isPull ? undefined : readIfPresent(directory, REPORT, MAX_REPORT_BYTES);
      if (pushed) {
        const { report, outcome } = decodeReport(pushed);
        for (const [action, source] of report) log(0, action, source);
        if (outcome) announce({ address, client, member, module, outcome });
      }
      if (result.exitCode !== Exit.ok) log(result.exitCode, 'error', 'the transfer failed');
      return result;
    });
  };
}

/** A round is all or nothing, and even a manifest tells of the files, so one private file withholds the module. */
function withheld({ manifest: { module } }: ResolvedModule, closed: ByteString): ResolvedModule {
  const what = closed || "the server's root";
  const error = `${what} is private on the server, and goes only to a client that has joined: ${howToJoin()}`;
  const manifest = { errors: [error], warnings: [], items: [], module };
  return { manifest, encoded: encode(manifest), sources: new Map(), packMembers: () => [] };
}
