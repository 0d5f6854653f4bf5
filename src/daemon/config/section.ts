import type { ByteString } from '../../engine/core/bytes.ts';
import { UsageError } from '../../engine/core/errors.ts';
import { IS_WINDOWS } from '../../engine/core/windows.ts';
import type { Environment } from '../../engine/options/option.ts';
import { PARAMETERS, type Parameter, type ParameterName, type ValueOf } from './parameters.ts';

/** `place` is the file and line. */
export interface WrittenValue {
  readonly text: ByteString;
  readonly place: ByteString;
}

export interface ConfigProblem {
  readonly place: ByteString;
  readonly message: ByteString;
}

/** The parameters of one module, or the global ones, as they were written. */
export interface ConfigSection {
  readonly name: ByteString;
  readonly place: ByteString;
  readonly written: Map<ParameterName, WrittenValue>;
  /** Mistakes that would leave it more open than was meant. While there are any, it admits no one. */
  readonly faults: ConfigProblem[];
}

export const emptySection = (): ConfigSection => ({ name: '', place: '', written: new Map(), faults: [] });

export const describeProblem = ({ place, message }: ConfigProblem): ByteString => `${place}: ${message}`;

/** Replaces each `%NAME%` that has a value, passing it through `admit`. */
export function expand(text: ByteString, variables: Environment, admit = (value: ByteString, _name: string) => value) {
  return text.replace(/%([A-Z][A-Za-z0-9_]*)%/g, (whole, name: string) => {
    const value = variables[name] ?? (IS_WINDOWS ? variables[name.toUpperCase()] : undefined);
    return value === undefined ? whole : admit(value, name);
  });
}

/** A section's values for one client, whose variables they may refer to. */
export class SectionValues {
  constructor(
    readonly section: ConfigSection,
    readonly variables: Environment,
  ) {}

  get<Name extends ParameterName>(name: Name): ValueOf<Name> {
    const { read, fallback } = PARAMETERS[name] as Parameter<ValueOf<Name>>;
    const written = this.section.written.get(name);
    try {
      return written ? read(expand(written.text, this.variables)) : fallback;
    } catch (error) {
      throw new UsageError(`${written?.place}: ${name}: ${(error as Error).message}`);
    }
  }

  /** As plain data, for a worker. */
  pick<Name extends ParameterName>(...names: Name[]) {
    return Object.fromEntries(names.map((name) => [name, this.get(name)])) as { [Each in Name]: ValueOf<Each> };
  }

  with(variables: Environment): SectionValues {
    return new SectionValues(this.section, { ...this.variables, ...variables });
  }
}
