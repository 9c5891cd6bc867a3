import { testBusyPrograms } from "../helpers/busy-programs";
import { ROUNDS } from "../helpers/servers";

testBusyPrograms(ROUNDS);
