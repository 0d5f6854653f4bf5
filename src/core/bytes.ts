/**
 * Bytes held one to a character (Latin-1). File names need not be UTF-8, so every name, path, argument and message
 * travels in this form; unlike a Buffer it compares, concatenates and keys a Map at native speed.
 */
export type ByteString = string;

/** The UTF-8 bytes of ordinary text. */
export function fromText(text: string): ByteString {
  return Buffer.from(text, 'utf8').toString('latin1');
}

/** Reads bytes as UTF-8. Lossy: only for handing a value to an interface that takes nothing but text. */
export function toText(bytes: ByteString): string {
  return toBuffer(bytes).toString('utf8');
}

export function toBuffer(bytes: ByteString): Buffer {
  return Buffer.from(bytes, 'latin1');
}
