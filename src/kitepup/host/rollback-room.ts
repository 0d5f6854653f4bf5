import { isDirectory } from '../../engine/core/mode.ts';
import type { Need } from '../../installer/reserves.ts';
import { encode } from '../formats/document.ts';
import type { PackageManifest } from '../formats/manifest.ts';
import type { ManagedHost } from './managed-host.ts';
import type { Inventory } from './records.ts';

/** What a path takes in the installer's journal, besides its name and extended attributes. */
const STEP_BYTES = 600;

/** Holds the room that going back to all of these `manifests` would take, on each disk where it would be needed. */
export function holdRoom(manifests: readonly PackageManifest[], inventory: Inventory, host: ManagedHost): void {
  const plan = host.createPlan();
  const originals = new Map(inventory.originals?.map(({ path, spec }) => [path, spec.size ?? 0]));
  const needs: Need[] = [];
  // A rollback writes the record of packages, stages it, and writes it again after a script.
  let stateBytes = 3 * encode(inventory).length;
  for (const earlier of manifests) {
    const installed = inventory.packages.find(({ release }) => release.name === earlier.name);
    const now = installed && host.manifestOf(installed.release);
    const leaving = new Map(now?.items.map((item) => [item.path, item]));
    for (const { path, size = 0, sha256, target, link, xattrs } of earlier.items) {
      const current = leaving.get(path);
      leaving.delete(path);
      stateBytes += STEP_BYTES + 2 * (path.length + (xattrs ? encode(xattrs).length : 0));
      const stays = current && current.sha256 === sha256 && current.target === target && current.link === link;
      if (!stays) needs.push({ ...plan.locate('', `/${path}`), size: link === undefined ? size : 0 });
    }
    for (const { path, mode } of leaving.values()) {
      const place = plan.locate('', `/${path}`);
      stateBytes += STEP_BYTES + 2 * path.length;
      if (!isDirectory(mode) && originals.has(place.path))
        needs.push({ ...place, size: originals.get(place.path) ?? 0 });
    }
    for (const { path, text } of [...earlier.snippets, ...(now?.snippets ?? [])]) {
      const place = plan.locate('', `/${path}/`);
      const size = (plan.look(place)?.size ?? 0) + text.length;
      needs.push({ ...place, size });
      stateBytes += size;
    }
  }
  host.installer?.reserveRoom(needs, stateBytes);
}
