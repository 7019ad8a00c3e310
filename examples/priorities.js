// Higher priorities start first, and equal ones start in the order that they were submitted.
import { Priority, ThreadPool } from 'bobbin';

const pool = new ThreadPool({ threads: 1, paused: true });

pool.detachTask(() => console.log('tidy up'), { priority: Priority.low });
pool.detachSequence(1, 4, (page) => console.log(`render page ${page}`));
pool.detachTask(() => console.log('answer the user'), { priority: Priority.high });

pool.unpause();
await pool.close();
