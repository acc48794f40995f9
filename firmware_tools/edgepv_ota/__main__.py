from edgepv_ota.cli import main

raise SystemExit(main())
