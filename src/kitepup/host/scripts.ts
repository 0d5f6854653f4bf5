import { Exit, SyncError } from '../../engine/core/errors.ts';
import { shellQuote } from '../../engine/core/text.ts';
import { converse } from '../../engine/transport/converse.ts';
import { labelOf } from '../formats/catalog.ts';
import type { PackageManifest, SCRIPT_EVENTS } from '../formats/manifest.ts';
import type { ManagedHost } from './managed-host.ts';

const SILENT_SECONDS = 900;

/** Runs them in `sh`, in the root, if the host allows scripts. The first to fail stops the rest. */
export async function runScripts(
  event: (typeof SCRIPT_EVENTS)[number],
  manifests: readonly PackageManifest[],
  host: ManagedHost,
): Promise<void> {
  const { runtime, emit } = host.invocation;
  for (const manifest of manifests) {
    for (const { text } of manifest.scripts.filter((script) => script.event === event)) {
      const title = `the ${event} script of ${labelOf(manifest)}`;
      if (!host.subscription.record.allowScripts) {
        emit({ type: 'warning', message: `${title} was not run; --allow-scripts allows that` });
        continue;
      }
      const env = {
        ...runtime.env,
        KITEPUP_ROOT: host.root.path,
        KITEPUP_PACKAGE: manifest.name,
        KITEPUP_VERSION: manifest.version,
      };
      const script = `cd ${shellQuote(host.root.path)} && {\n:\n${text}\n} </dev/null 2>&1\n`;
      const { status, lines, errors } = await converse(['/bin/sh'], script, { ...runtime, env }, SILENT_SECONDS);
      for (const message of [...lines, ...errors]) emit({ type: 'message', message });
      if (status !== 0) throw new SyncError(Exit.ipc, `${title} exited with ${status}`);
    }
  }
}
