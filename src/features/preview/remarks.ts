import type { NoticeKind, TransferEvent } from '../../engine/core/events.ts';

const NOTICES: readonly NoticeKind[] = ['skipped-directory', 'skipped-non-regular', 'not-empty', 'deletion-suspended'];
/** The same, as a server says them. */
const SPOKEN = /^(skipping |cannot delete |IO error )/;

/** What a dry run says of things that go wrong or are left out, as opposed to its changes and its progress. */
export function isRemark(event: TransferEvent): boolean {
  if (event.type === 'notice') return NOTICES.includes(event.kind);
  if (event.type === 'peer-text') return event.stream === 'error' || SPOKEN.test(event.text);
  return event.type === 'problem';
}
