from edgepv.cli import main

raise SystemExit(main())
