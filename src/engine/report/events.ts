// A transfer's events as --json and the library give them. docs/json.md is their manual.

import { Change, SIGNIFICANT_CHANGES } from '../core/changes.ts';
import { clock } from '../core/clock.ts';
import { pathOf } from '../core/entry.ts';
import {
  type BatchEvent,
  type EventSink,
  type ExecEvent,
  type SnapshotEvent,
  type TransferEvent,
  type TrashEvent,
  withReason,
} from '../core/events.ts';
import { type Kind, kindOf, PERMISSION_BITS } from '../core/mode.ts';
import { noticeText } from '../core/notices.ts';
import type { PlanEvent, VerifyEvent } from '../core/preview.ts';
import type { Settings } from '../options/settings.ts';
import { compileFormat, type FormatScene } from './item-format.ts';
import { isShown } from './notices.ts';

const PROGRESS_MILLISECONDS = 100;

export interface FileInfo {
  readonly path: string;
  readonly kind: Kind;
  readonly size: number;
  /** The permission bits. */
  readonly mode: number;
  /** Seconds from 1970. */
  readonly mtime: number;
  /** Where a symlink points. */
  readonly target?: string | undefined;
}

export type SyncEvent =
  /** `attributes` changes no content. `itemized` is what -i would print. */
  | ({
      readonly type: 'change';
      readonly action: 'create' | 'update' | 'attributes';
      readonly itemized: string;
    } & FileInfo)
  | { readonly type: 'change'; readonly action: 'remove'; readonly path: string }
  | ({ readonly type: 'listed' } & FileInfo)
  | PlanEvent
  | VerifyEvent
  | SnapshotEvent
  /** `bytes` of the file's `size` are done, and `transferredBytes` of all files together. */
  | {
      readonly type: 'progress';
      readonly path: string;
      readonly bytes: number;
      readonly size: number;
      readonly transferredBytes: number;
    }
  | { readonly type: 'warning' | 'error'; readonly message: string; readonly path?: string | undefined }
  | TrashEvent
  | { readonly type: 'message'; readonly message: string };

export type WatchEvent = SyncEvent | BatchEvent | ExecEvent;

/** Strings are still byte strings. The transfer must have been asked to itemize. */
export function publicEvents(settings: Settings, emit: (event: WatchEvent) => void): EventSink {
  const itemize = compileFormat('%i');
  let scene: FormatScene | undefined;
  let progressAt = 0;
  const infoOf = ({ entry }: Extract<TransferEvent, { type: 'item' | 'listed' }>): FileInfo => {
    const { size, mode, mtime, extras } = entry;
    return {
      path: pathOf(entry),
      kind: kindOf(mode) ?? 'special',
      size,
      mode: mode & PERMISSION_BITS,
      mtime,
      target: extras?.target,
    };
  };
  // A peer's complaints are text, so the path is found in the text of ours too.
  const complain = (type: 'warning' | 'error', message: string) =>
    emit({ type, message, path: /"(.*?)"(?=[ :)]|$)/s.exec(message)?.[1] });

  return (event) => {
    if (event.type === 'agreed') scene = { settings, agreed: event, client: undefined };
    else if (event.type === 'batch' || event.type === 'snapshot' || event.type === 'exec') emit(event);
    else if (event.type === 'preview') emit(event.summary);
    else if (event.type === 'difference' || event.type === 'verified') emit(event);
    else if (event.type === 'trash' || event.type === 'undo') emit(event);
    else if (event.type === 'listed') emit({ type: 'listed', ...infoOf(event) });
    else if (event.type === 'deleted')
      emit({ type: 'change', action: 'remove', path: event.path.replace(/^\.\//, '') });
    else if (event.type === 'problem') complain(event.severity, withReason(event.message, event.cause));
    else if (
      event.type === 'item' &&
      scene &&
      event.stage !== 'starting' &&
      (event.changes & SIGNIFICANT_CHANGES || event.linkedTo)
    ) {
      const action =
        event.changes & Change.created
          ? 'create'
          : event.changes & (Change.transfer | Change.local)
            ? 'update'
            : 'attributes';
      emit({ type: 'change', action, ...infoOf(event), itemized: itemize(event, scene) });
    } else if (event.type === 'progress' && clock() - progressAt >= PROGRESS_MILLISECONDS) {
      const { entry, offset, size, statistics } = event;
      progressAt = clock();
      emit({
        type: 'progress',
        path: pathOf(entry),
        bytes: offset,
        size,
        transferredBytes: Math.max(0, statistics.transferredSize - entry.size) + offset,
      });
    } else if (event.type === 'notice' && event.kind !== 'touched' && isShown(event.kind, settings)) {
      emit({ type: 'message', message: noticeText(event.kind, event.path, event.detail) });
    } else if (event.type === 'peer-text' && event.stream !== 'log' && event.text.trim() !== '') {
      const message = event.text.replace(/\n$/, '');
      if (event.stream === 'output') emit({ type: 'message', message });
      else
        complain(
          /^(file|directory) has vanished|^(rsync )?warning/i.test(message) ? 'warning' : 'error',
          message.replace(/^rsync: (\[\w+\] )?/, ''),
        );
    }
  };
}
