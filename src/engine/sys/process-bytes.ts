// Node decodes arguments and variables as UTF-8, which loses any other bytes. The process's memory still has them.
import { readFileSync } from 'node:fs';
import { type ByteString, toText } from '../core/bytes.ts';
import { probing } from '../core/failures.ts';
import { type Ffi, loadFfi } from './ffi.ts';

/** The bytes of the arguments after the script's name, if they can be had. */
export function exactArguments(): ByteString[] | undefined {
  const words = process.argv.slice(2);
  const matching = (all: ByteString[] | undefined) => {
    const last = all?.slice(-words.length);
    return last?.length === words.length && last.every((word, at) => toText(word) === words[at]) ? last : undefined;
  };
  return matching(procList('cmdline')) ?? matching(fromLibc(originalArguments));
}

/** The bytes of a variable, if they can be had. */
export function exactVariable(name: string): ByteString | undefined {
  const matching = (bytes: ByteString | undefined) =>
    bytes !== undefined && toText(bytes) === process.env[name] ? bytes : undefined;
  const listed = procList('environ')?.find((pair) => pair.startsWith(`${name}=`));
  return (
    matching(listed?.slice(name.length + 1)) ??
    matching(fromLibc((ffi) => stringsAt(ffi, ffi.load(null).func('void *getenv(const char *)')(name), 1)[0]))
  );
}

const procList = (name: string) => probing(() => readFileSync(`/proc/self/${name}`, 'latin1').split('\0').slice(0, -1));

function fromLibc<T>(read: (ffi: Ffi) => T): T | undefined {
  const ffi = loadFfi();
  return ffi && probing(() => read(ffi));
}

/** The kernel lays them end to end, and the C library points at the first. */
function originalArguments(ffi: Ffi): ByteString[] {
  const first = ffi.decode(ffi.load(null).symbol('program_invocation_name', 'void *'), 'void *');
  return stringsAt(ffi, first, process.argv.length + process.execArgv.length);
}

function stringsAt(ffi: Ffi, pointer: unknown, count: number): ByteString[] {
  const strings: ByteString[] = [];
  for (let offset = 0, text = ''; pointer && strings.length < count; offset++) {
    const byte: number = ffi.decode(pointer, offset, 'uint8_t');
    if (byte === 0) strings.push(text);
    text = byte === 0 ? '' : text + String.fromCharCode(byte);
  }
  return strings;
}
