import type { ByteString } from '../engine/core/bytes.ts';
import { UsageError } from '../engine/core/errors.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import type { DistEvent } from './host-report.ts';
import { checkLogFile, logMessage } from './messages.ts';
import { parseOrders } from './options.ts';
import { readEntries } from './read.ts';
import { Rollout } from './rollout.ts';
import { select } from './selection.ts';

/** kitedist inside another program. */
export function prepareRollout(
  words: readonly ByteString[],
  runtime: Runtime,
  emit: (event: DistEvent) => void,
): Rollout {
  const orders = parseOrders(words, runtime);
  if (orders.json || orders.printsOnly || (orders.task && orders.task !== 'rollback'))
    throw new UsageError('-n, -S, --json, --help and --version are only for the command');
  checkLogFile(orders.facilities);
  return new Rollout(select(readEntries(orders, runtime), orders), orders, runtime, (event) => {
    if (event.type === 'message') logMessage(orders.facilities, event);
    emit(event);
  });
}
