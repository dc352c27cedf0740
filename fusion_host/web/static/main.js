// The page: each module keeps one panel up to date.

import "./theme.js";
import "./overview.js";
import "./view.js";
import "./waterfall.js";
import "./trace.js";
import "./emissions.js";
import "./evidence.js";
import "./occupancy.js";
import "./lists.js";
import "./nodes.js";
