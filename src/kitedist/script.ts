import type { ByteString } from '../engine/core/bytes.ts';
import { shellQuote } from '../engine/core/text.ts';

/** Linux runs no program whose environment has a longer value. */
const MAX_EXPORTED = 128 * 1024 - 64;

/** Shell text that sets variables to exactly these values, and exports each that is short enough. */
export function exported(variables: Record<string, ByteString>): ByteString {
  const lines = Object.entries(variables).map(
    ([name, value]) => `${name}=${shellQuote(value)};${value.length < MAX_EXPORTED ? `export ${name};` : ''}`,
  );
  return lines.join('');
}
