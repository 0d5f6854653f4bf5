import { once } from '../../core/once.ts';
import { type Ffi, loadFfi } from '../ffi.ts';

type Library = ReturnType<Ffi['load']>;

/** Binds calls of Windows on their first use, with one for the number of the latest failure. Undefined without the FFI. */
export const windowsCalls = <Calls>(bind: (kernel: Library, ffi: Ffi) => Calls) =>
  once(() => {
    const ffi = loadFfi();
    const kernel = ffi?.load('kernel32.dll');
    return ffi && kernel && { ...bind(kernel, ffi), lastError: kernel.func('uint __stdcall GetLastError()') };
  });
