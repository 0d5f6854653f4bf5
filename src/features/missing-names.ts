// --files-from: says so when a blank at the end of a line may be why a name is missing.

import type { ByteString } from '../engine/core/bytes.ts';
import { Exit } from '../engine/core/errors.ts';
import type { TransferEvent } from '../engine/core/events.ts';
import { ownSide } from '../engine/ends/route.ts';
import { endsInBlank } from '../engine/filter/parse.ts';
import type { Feature } from '../engine/session/transfer.ts';

/** As either end says it, be that rsync or kitesync. */
const MISSING = /link_stat "(.*)"(?: \(in .*\))? failed:.* \(2\)$/m;

function missingPathIn(event: TransferEvent): ByteString | undefined {
  if (event.type === 'problem') return MISSING.exec(`${event.message}: (${event.cause?.errno})`)?.[1];
  return event.type === 'peer-text' ? MISSING.exec(event.text)?.[1] : undefined;
}

export const withBlankHints: Feature = async (transfer, emit, next) => {
  const { route, names } = transfer;
  const hint = (name: ByteString) => {
    const message = `"${name}" ends in a blank, which --files-from takes as part of the name; remove it if it is not meant`;
    emit({ type: 'problem', severity: 'warning', side: ownSide(route), message });
  };
  let hasHeard = false;
  const result = await next(transfer, (event) => {
    emit(event);
    const path = missingPathIn(event);
    hasHeard ||= path !== undefined;
    if (path && endsInBlank(path)) hint(path);
  });
  // Behind a remote shell, rsync writes its errors past us.
  const mayBeMissing = !route.from.isHere && result.exitCode === Exit.partial && !hasHeard;
  const suspect = mayBeMissing ? names?.find(endsInBlank) : undefined;
  if (suspect) hint(suspect);
  return result;
};
