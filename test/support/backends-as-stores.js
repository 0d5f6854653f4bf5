// Lets a test give the library one of the engine's own backends, such as a wrapper that fails, in place of a store.
import { vi } from 'vitest';

vi.mock('../../src/engine/stores/mount.ts', () => ({ mountStore: async (storage) => storage }));
