from hessframe_precompute.cli import main

raise SystemExit(main())
