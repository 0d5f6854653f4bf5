import type { ByteString } from '../core/bytes.ts';
import type { TrashEvent } from '../core/events.ts';
import { shownPath } from '../core/windows.ts';
import type { Settings } from '../options/settings.ts';

/** Undefined unless the options ask for it. An undo always says what it came to. */
export function trashLine(event: TrashEvent, { info, itemize, dryRun }: Settings): ByteString | undefined {
  if (event.action === 'undo') {
    const { folder, restored, removed, left } = event;
    const counts = `${restored} restored, ${removed} removed${left > 0 ? `, ${left} left alone` : ''}`;
    return `undid ${shownPath(folder)}: ${counts}${dryRun ? ' (DRY RUN)' : ''}`;
  }
  if (event.type === 'undo')
    return info.name || itemize ? `${event.action === 'remove' ? 'removed' : 'restored'} ${event.path}` : undefined;
  if (!info.name) return undefined;
  return `${event.action === 'keep' ? '--undo can take this back from' : 'emptied'} ${shownPath(event.folder)}`;
}
