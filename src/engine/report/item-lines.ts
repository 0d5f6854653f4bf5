import type { ByteString } from '../core/bytes.ts';
import { Change, SIGNIFICANT_CHANGES } from '../core/changes.ts';
import { createEntry, NO_METADATA } from '../core/entry.ts';
import type { ItemEvent } from '../core/events.ts';
import { isDirectory, TYPE_BITS } from '../core/mode.ts';
import { hasEscape } from '../options/resolve.ts';
import { compileFormat, type FormatScene } from './item-format.ts';

/** Decides which items one format shows, and when. */
export class ItemLines {
  /** The format needs figures that are known only once a file has been sent. */
  readonly isLate: boolean;
  private readonly render: ReturnType<typeof compileFormat>;
  private readonly renderDeletion: ReturnType<typeof compileFormat>;

  /** Unless it `itemizes`, a change of attributes alone is not shown. */
  constructor(
    format: ByteString,
    private readonly itemizes = hasEscape(format, 'i'),
    alwaysLate = false,
  ) {
    this.isLate = alwaysLate || hasEscape(format, 'bcC');
    this.render = compileFormat(format);
    this.renderDeletion = hasEscape(format, 'io') ? this.render : compileFormat('deleting %n');
  }

  /** Undefined when the event is not to be shown. */
  item(event: ItemEvent, scene: FormatScene): ByteString | undefined {
    const isDue = event.stage === 'noted' ? this.isWorthNoting(event, scene) : (event.stage === 'done') === this.isLate;
    return isDue ? this.render(event, scene) : undefined;
  }

  deletion(path: ByteString, mode: number, scene: FormatScene): ByteString {
    // A sender is told only the type, and in rsync the one who prints a local copy's lines is its sender.
    const known = scene.agreed.side === 'sender' ? mode & TYPE_BITS : mode;
    const entry = createEntry('', path, { ...NO_METADATA, mode: known });
    return this.renderDeletion({ entry, base: '', changes: 0, deleted: true }, scene);
  }

  private isWorthNoting({ entry, changes, linkedTo }: ItemEvent, { settings }: FormatScene): boolean {
    if (linkedTo || changes & Change.transfer) return true;
    if (!(changes & SIGNIFICANT_CHANGES)) return this.itemizes && (settings.itemize > 1 || settings.info.name > 1);
    return this.itemizes || (changes & Change.local) !== 0 || isDirectory(entry.mode);
  }
}
