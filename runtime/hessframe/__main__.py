from hessframe.cli import main

raise SystemExit(main())
