import { main } from '../cli/program.ts';
import { netkite } from '../netkite/command.ts';

void main(netkite);
