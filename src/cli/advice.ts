import type { ByteString } from '../engine/core/bytes.ts';

/** What to do next, for messages that come from a layer which cannot know: ssh, the daemon or the file system. */
export type Advice = readonly (readonly [sign: RegExp, advice: string])[];

export function withAdvice(message: ByteString, table: Advice): ByteString {
  const [, advice] = table.find(([sign]) => sign.test(message)) ?? [];
  return advice ? `${message.replace(/\.$/, '')}; ${advice}` : message;
}
