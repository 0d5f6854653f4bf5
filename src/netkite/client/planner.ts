import type { ByteString } from '../../engine/core/bytes.ts';
import { isDevice, isRegular, isSymlink, TYPE_BITS } from '../../engine/core/mode.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import type { KnownSums } from '../../installer/known-sums.ts';
import type { FileSpec, FoundFile, Plan } from '../../installer/plan.ts';
import type { Place } from '../../installer/volumes.ts';
import type { ChangeAction, ManifestItem } from '../manifest.ts';
import type { TargetRoot } from './target-root.ts';

const BATCH = 256;

/** One thing that a round does, by the names that the rule uses. */
export interface TargetChange {
  readonly action: ChangeAction;
  readonly dev: ByteString;
  readonly name: ByteString;
  readonly source?: ByteString;
}

export interface Planning {
  readonly root: TargetRoot;
  readonly plan: Plan;
  readonly sums: KnownSums;
  readonly pace: Pace;
  readonly overlap: boolean;
  /** Only root can give files away. */
  readonly setsOwners: boolean;
}

/** Adds what the items ask for to the plan, and gives what that comes to for each target. */
export async function planItems(items: readonly ManifestItem[], planning: Planning): Promise<TargetChange[]> {
  const { root, plan, pace, overlap, setsOwners } = planning;
  const seen = new Set<ByteString>();
  const changes = new Map<ByteString, TargetChange>();
  const winners = overlap ? withoutOverwritten(items) : items;
  for (const [index, item] of winners.entries()) {
    if (index % BATCH === 0 && pace.due) await pace.rest();
    const [source, act, dev, name] = item;
    const place = root.locate(plan, dev, name);
    const key = place.volume === '' ? place.path : `${place.volume}\0${place.path}`;
    if (seen.size === seen.add(key).size && !overlap) continue;
    const current = plan.look(place);
    if (current ? act === 'unique' : act === 'update' || act === 'remove') continue;

    const shape = shapeOf(item, setsOwners);
    const likeness = act !== 'remove' && current !== undefined && hasContent(place, current, item, planning);
    const isSame = typeof likeness === 'boolean' ? likeness : await likeness;
    if (isSame && !plan.setAccess(place, shape)) continue;
    root.check(place);
    if (act === 'remove') plan.remove(place);
    else if (!isSame) plan.put(place, shape);
    const action =
      act === 'remove' ? 'remove' : isSame && changes.get(key)?.action !== 'upgrade' ? 'change' : 'upgrade';
    changes.set(key, { action, dev, name, source });
  }
  return [...changes.values()];
}

/**
 * Under overlap the rules for a target are applied in turn. Those that a later one undoes are left out, or every round
 * would make the change and take it back.
 */
function withoutOverwritten(items: readonly ManifestItem[]): ManifestItem[] {
  const byTarget = new Map<ByteString, ManifestItem[]>();
  for (const item of items) {
    const [source, act, ...rest] = item;
    const key = `${item[2]}\0${item[3]}`;
    const earlier = byTarget.get(key) ?? [];
    const acts = earlier.map(([, each]) => each);
    const isThere = acts.includes('create') || acts.includes('unique');
    const created: ManifestItem[] = [[source, 'create', ...rest]];
    if (act === 'create' || act === 'remove') byTarget.set(key, [item]);
    else if (acts.includes('remove')) byTarget.set(key, act === 'unique' ? created : earlier);
    else if (act === 'update') byTarget.set(key, isThere ? created : [item]);
    else byTarget.set(key, isThere ? earlier : [...earlier, item]);
  }
  return [...byTarget.values()].flat();
}

function shapeOf([, , , , mode, owner, group, size, detail, sha256]: ManifestItem, setsOwners: boolean): FileSpec {
  const [uid, gid] = setsOwners ? [owner, group] : [-1, -1];
  if (isRegular(mode)) return { mode, uid, gid, size, sha256 };
  return isSymlink(mode)
    ? { mode, uid, gid, target: `${detail}` }
    : { mode, uid, gid, major: size, minor: Number(detail) };
}

function hasContent(
  place: Place,
  current: FoundFile,
  [, , , , mode, , , size, detail, sha256]: ManifestItem,
  { sums }: Planning,
): boolean | Promise<boolean> {
  if ((current.mode & TYPE_BITS) !== (mode & TYPE_BITS)) return false;
  if (isRegular(mode))
    return current.stat
      ? current.size === size && sums.matches(place, current.stat, `${detail}`)
      : current.sha256 === sha256;
  if (isSymlink(mode)) return current.target === detail;
  return !isDevice(mode) || (current.major === size && current.minor === detail);
}
