import type { ByteString } from '../core/bytes.ts';
import type { EventSink } from '../core/events.ts';
import type { Preview } from '../core/preview.ts';
import type { Route } from '../ends/route.ts';
import type { Rule } from '../filter/rule.ts';
import type { Command } from '../options/parse.ts';
import type { Channel } from '../transfer/connection/channel.ts';
import type { Context } from '../transfer/context.ts';
import { OwnSources } from '../transfer/own-sources.ts';
import type { ListSource, Selection } from '../transfer/sender/scan/scanner.ts';
import type { SumCache } from '../transfer/sum-cache.ts';
import type { Result } from './runtime.ts';
import { type Changes, type Setup, sourcesOf } from './setup.ts';

/** A transfer whose options and lists have been read and found sound. Nothing has been touched yet. */
export interface Transfer {
  /** The words that it began with. Its settings are its end's. */
  readonly command: Omit<Command, 'options'>;
  readonly end: Setup;
  readonly route: Route;
  /** The user's rules and those that options add, without -C's. */
  readonly rules: readonly Rule[];
  readonly cvsRules: readonly Rule[];
  /** The --files-from list, if it is on this end. */
  readonly names: readonly ByteString[] | undefined;
  readonly signal: AbortSignal;
  /** Answers for --confirm. */
  readonly confirm?: ((preview: Preview) => Promise<boolean>) | undefined;
  readonly sums?: SumCache | undefined;
  /** For a sender that knows its files without a scan. */
  readonly lists?: ((channel: Channel) => Promise<ListSource>) | undefined;
  /** Stands around, or in place of, all that a client says between the handshake and hanging up. */
  readonly exchange?: ((channel: Channel, usual: () => Promise<void>) => Promise<void>) | undefined;
}

/** Rejects with a `SyncError` if the transfer cannot go on; lesser errors are in the result's exit code. */
export type RunTransfer = (transfer: Transfer, emit: EventSink) => Promise<Result>;

/** Adds to a transfer by calling `next`, once or more, with what it has changed. */
export type Feature = (transfer: Transfer, emit: EventSink, next: RunTransfer) => Promise<Result>;

/** The same transfer with settings that are derived from its own. Its other end learns of them, near or far. */
export function derived(transfer: Transfer, changes: Changes): Transfer {
  return { ...transfer, end: transfer.end.derive(changes) };
}

/** What a client sends. `names` are given where the --files-from list is on the other end. */
export function selectionOf(transfer: Transfer, names = transfer.names): Selection {
  const { end, route, rules, cvsRules } = transfer;
  return { sources: sourcesOf(route.sources, names, end.settings.relative), rules: end.rules(rules.concat(cvsRules)) };
}

/** The same in a local copy, whose receiving end is `far`. */
export function localSelectionOf(transfer: Transfer, sender: Context, far: Setup): Selection {
  const { end, route } = transfer;
  const selection = selectionOf(transfer);
  if (route.destination === undefined || end.settings.listOnly || route.from.store !== route.to.store) return selection;
  return { ...selection, ownSources: new OwnSources(sender, selection, route.destination, far.settings) };
}
